"""Runs the commands on a page of the manual, as written."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

from support.paths import ROOT
from support.toolkit import Running


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(block):
    return [line for line in block.replace("\\\n", "").splitlines() if line[:1] not in ("", "#")]


def follow(scripts, folder, env):
    """What each command prints. One that ends in `&` is ready before the next, and ends last."""
    (folder / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = env | {"PATH": path, "YPBRIDGE_STATE_DIR": str(folder / "state")}
    printed = []
    with contextlib.ExitStack() as stack:
        for line in commands("".join(scripts)):
            if line.endswith("&"):
                script = f"cd {folder}; exec {line[:-1]}"
                server = stack.enter_context(Running(script, env=env, command=["bash", "-c"]))
                stack.callback(server.stop)
                server.says(r"\bready\b")
                continue
            options = {"cwd": folder, "env": env, "text": True, "timeout": 90}
            done = subprocess.run(["bash", "-c", line], capture_output=True, **options)
            assert done.returncode == 0, f"{line}\n{done.stderr}"
            printed.append(done.stdout)
    return printed
