"""Where things are."""

import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
YPBRIDGE = [sys.executable, "-m", "ypbridge"]


def shared(relative=""):
    """A path in the reference material beside the checkout. Skips the test if it is absent."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference material in ../shared is not here")
    return folder / relative
