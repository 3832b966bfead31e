"""The manual's commands and code, run word for word."""

import inspect
import re
import subprocess
import sys

import pytest
from support.pages import PAGES, ROOT, blocks, follow
from support.studies import command

import micbench
from micbench import modelling

OUR_WORDS = {
    "book": r"books?",
    "selection": r"selections?(?!-search)",
    "settle": r"settle[sd]?",
    "window": r"(?-i:windows?)",
    "contestant": r"contestants?",
}


def test_the_method_that_searches(tmp_path):
    follow("docs/writing-a-formulation.md", tmp_path)


def test_the_api_example_runs_as_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(blocks("docs/python-api.md", "python")[0])
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed == blocks("docs/python-api.md", "text")[0]


def test_the_study_files_of_the_manual_plan(tmp_path):
    for text, runs in zip(blocks("docs/studies.md", "toml"), (162, 22), strict=True):
        (tmp_path / "s.toml").write_text(text)
        done = command("run", "s.toml", "--dry-run", cwd=tmp_path)
        assert (done.stderr, done.stdout.partition(",")[0]) == ("", f"Study s: {runs} runs")


def test_the_reference_names_everything_public():
    def missing(names, text):
        return [name for name in names if not re.search(rf"`{name}\b", text)]

    plug_ins = (ROOT / "docs/writing-a-formulation.md").read_text()
    assert missing(modelling.__all__, plug_ins) == []
    assert missing([name for name in dir(modelling.SearchContext) if name[0] != "_"], plug_ins) == []
    assert missing(micbench.__all__, (ROOT / "docs/python-api.md").read_text()) == []
    assert missing(micbench.RunRecord.__struct_fields__, (ROOT / "docs/studies.md").read_text()) == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem != "glossary"], ids=lambda page: page.name
)
def test_our_words_lead_to_the_glossary_at_their_first_use(page):
    not_prose = r"(?sm)```.*?```|`[^`]*`|^#[^\n]*|\[[^\]]*\]\((?![^)]*glossary\.md#)[^)]*\)"
    prose = re.sub(not_prose, "", page.read_text(encoding="utf-8"))
    for word, forms in OUR_WORDS.items():
        if first := re.search(rf"(?i)\b{forms}\b", prose):
            assert re.match(rf"\]\([./a-z]*glossary\.md#{word}\)", prose[first.end() :]), word


@pytest.mark.parametrize("package", [micbench], ids=lambda package: package.__name__)
def test_the_docstring_of_each_public_function_describes_its_parameters(package):
    functions = [f for name in package.__all__ if inspect.isfunction(f := getattr(package, name))]
    assert functions
    for function in functions:
        described = re.findall(r"(?m)^    \**(\w+): \S", inspect.getdoc(function).partition("Args:")[2])
        assert described == list(inspect.signature(function).parameters), function.__name__
