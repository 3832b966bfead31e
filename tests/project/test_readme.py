"""The README's commands and code, and the manual's links. `.ci/installs` runs its ways to install."""

import re
import subprocess
import sys

import pytest
from support.pages import PAGES, ROOT, blocks, follow


def test_the_commands_print_what_it_shows(tmp_path):
    follow("README.md", tmp_path)


def test_the_code_prints_what_its_comment_shows(tmp_path):
    (code,) = blocks("README.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.strip() == code.rpartition("# ")[2].strip()


def test_it_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
