"""Follows a page of the manual as its reader would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
END_OF_STEP = "\x1e"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def posix_shell():
    """On Windows a bare `bash` may be the stub of WSL, which has another Python, or none."""
    if sys.platform == "win32" or not (bash := shutil.which("bash")):
        (pytest.fail if os.environ.get("MICBENCH_REQUIRE_ALL") else pytest.skip)(
            "the page needs a POSIX bash"
        )
    return bash


def follow(page, folder, **variables):
    """Save the page's files, type its commands into one shell, and compare what each prints."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.+?)`[^\n]*\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (folder / name).write_text(content, encoding="utf-8")
    steps = [step.partition("\n") for step in re.split(r"(?m)^\$ ", "".join(blocks(page, "console")))[1:]]
    assert steps
    script = "".join(f'{typed}\nprintf "{END_OF_STEP}$?{END_OF_STEP}"\n' for typed, _, _ in steps)
    env = os.environ | variables | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [posix_shell(), "-c", script], cwd=folder, env=env, capture_output=True, encoding="utf-8"
    )
    parts = done.stdout.split(END_OF_STEP)
    for (typed, _, shown), printed, code in zip(steps, parts[:-1:2], parts[1::2], strict=True):
        assert int(code) == shown.startswith("Failed"), f"{typed}\n{printed}\n{done.stderr}"
        # A page cannot show whether a command ends its last line, and `asv machine` does not.
        pattern = ".*".join(map(re.escape, shown.removesuffix("\n").split("...")))
        assert re.fullmatch(pattern, printed.removesuffix("\n"), re.DOTALL), f"{typed}\n{printed}"
