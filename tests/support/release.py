"""The first release, installed from the git history beside today's code."""

import os
import subprocess
import sys

from support.netns import outside
from support.paths import ROOT

COMMIT = "bad9321"


class Release:
    """`command` runs its `ypbridge`, with this environment's libraries. `source` is its tree."""

    def __init__(self, folder):
        self.source, site = folder / "source", folder / "site"
        self.source.mkdir()
        extract(self.source)
        install(self.source, site)
        python = ["env", f"PYTHONPATH={site}", sys.executable]
        self.command = [*python, "-m", "ypbridge"]
        found = subprocess.check_output(
            [*python, "-c", "import ypbridge; print(ypbridge.__file__)"]
        )
        assert os.fsdecode(found).startswith(str(site)), "today's code hides the release"


def extract(folder):
    git = "git", "-c", f"safe.directory={ROOT}", "-C", ROOT
    archive = subprocess.run([*git, "archive", COMMIT], check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def install(project, site):
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"
    subprocess.run(outside(*pip, "--target", site, project), check=True)
