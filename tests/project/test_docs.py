"""The manual's commands and code, run word for word."""

import os
import re
import subprocess
import sys
from pathlib import Path

from support.studies import ROOT, command

import micbench
from micbench import modelling

TUTORIAL = (ROOT / "docs/writing-a-formulation.md").read_text()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial(tmp_path):
    files = dict(re.findall(r"Save this as `(.+?)`[^\n]*\n\n```\w+\n(.*?)```", TUTORIAL, re.DOTALL))
    assert list(files) == ["incremental.py", "mine.toml", "no_good.py"]
    assert files["incremental.py"] == (ROOT / "examples/incremental.py").read_text()
    assert len(files["incremental.py"].splitlines()) < 50
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    steps = "".join(blocks("writing-a-formulation.md", "console")).split("$ ")[1:]
    assert len(steps) == 6
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for step in steps:
        typed, _, shown = step.partition("\n")
        done = subprocess.run(typed, shell=True, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == shown.startswith("Failed"), done.stdout + done.stderr
        assert re.fullmatch(".*".join(map(re.escape, shown.split("..."))), done.stdout, re.DOTALL), (
            done.stdout
        )
    assert micbench.read_book(tmp_path / "careless-fails.json").complex[0].fixed_term > 0


def test_the_api_example_runs_as_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(blocks("python-api.md", "python")[0])
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed == blocks("python-api.md", "text")[0]


def test_the_study_files_of_the_manual_plan(tmp_path):
    for text, runs in zip(blocks("studies.md", "toml"), (162, 22), strict=True):
        (tmp_path / "s.toml").write_text(text)
        done = command("run", "s.toml", "--dry-run", cwd=tmp_path)
        assert (done.stderr, done.stdout.partition(",")[0]) == ("", f"Study s: {runs} runs")


def test_the_reference_names_everything_public():
    def missing(names, text):
        return [name for name in names if not re.search(rf"`{name}\b", text)]

    assert missing(modelling.__all__, TUTORIAL) == []
    assert missing([name for name in dir(modelling.SearchContext) if name[0] != "_"], TUTORIAL) == []
    assert missing(micbench.__all__, (ROOT / "docs/python-api.md").read_text()) == []
    assert missing(micbench.RunRecord.__struct_fields__, (ROOT / "docs/studies.md").read_text()) == []
