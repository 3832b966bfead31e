"""Study files, plug-ins and processes for the tests of studies."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import textwrap
import time
import venv
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
MICBENCH = [sys.executable, "-m", "micbench"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs signals, limits or files of Unix")


def command(*arguments, cwd=None, env=None, **rest):
    return subprocess.run(
        [*MICBENCH, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=600,
        **rest,
    )


def write_study(folder, tables="", **keys):
    keys = {"instances": ["cases/income-met"], "formulations": ["primal-dual"], "solvers": ["highs"]} | keys
    file = folder / "study.toml"
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in keys.items()]
    file.write_text("".join(lines) + textwrap.dedent(tables))
    return file


def write_plugin(folder, name, source):
    if "import hang" in source or "import crash" in source:
        shutil.copy(Path(__file__).with_name("hazards.py"), folder)
    file = folder / f"{name}.py"
    file.write_text(textwrap.dedent(source))
    return file


def stored(folder):
    """The lines of runs.jsonl as an outside script reads them."""
    return [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]


def wait_until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.02)
    return value


def wait_until_dead(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_until(lambda: not any(map(alive, processes)), f"the end of {processes}", seconds=30)


def write_gated_plugin(folder, passes=3):
    """A valid method. After so many runs, one starts a helper and hangs, as a long solve would."""
    return write_plugin(
        folder,
        "gated",
        f"""
        import os, subprocess, sys
        from hazards import hang
        from pathlib import Path

        NEEDS_SOLVER = False

        def search(market, context):
            context.report(selection=[])
            stuck = Path({str(folder / "stuck")!r})
            with stuck.with_name("tally").open("ab", buffering=0) as tally:
                tally.write(b"x")
                my_turn = tally.tell() == {passes + 1}
            if my_turn and not stuck.exists():
                helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
                stuck.with_suffix(".part").write_text(f"{{os.getpid()}} {{helper.pid}}")
                stuck.with_suffix(".part").rename(stuck)
                hang()
        """,
    )


def stuck_processes(folder, study):
    """The hanging run of the gated plug-in and its helper, once the process `study` has got there."""
    wait_until(lambda: (folder / "stuck").exists() or study.poll() is not None, "a run to hang")
    assert study.poll() is None, study.stderr.read()
    return [psutil.Process(int(pid)) for pid in (folder / "stuck").read_text().split()]


def make_python(folder, first_line="", *, with_libraries=True):
    """A virtual environment that sees our libraries, and runs a line of code as it starts."""
    venv.create(folder, symlinks=os.name == "posix")
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    ours = [entry for entry in sys.path if entry.endswith("-packages") and with_libraries]
    lines = [f"import site; site.addsitedir({entry!r})" for entry in ours]
    (packages / "ours.pth").write_text("\n".join([*lines, first_line, ""]))
    return packages


def as_highs(version):
    """For `make_python`: our HiGHS under another number. `.ci/installs` compares two real releases."""
    return f"import highspy; highspy.HIGHS_VERSION_PATCH = {version}"
