"""Imports follow the table in docs/architecture.md."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = {
    package: (ROOT / folder, set(re.findall(r"`(\w+)`", allowed)))
    for package, folder, allowed in re.findall(
        r"^\| `(\w+)` \| `([\w/.]+)` \|[^|]*\|([^|]*)\|$",
        (ROOT / "docs/architecture.md").read_text(),
        re.MULTILINE,
    )
}


def imports(path):
    """The micbench modules that a file imports, anywhere in it, as tuples without the first name."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and not node.level:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (tuple(name.split(".")[1:]) for name in names if name.startswith("micbench."))


def test_the_table_has_every_package_and_points_down():
    folders = {path.parent.name for path in (ROOT / "src/micbench").glob("*/__init__.py")}
    assert set(LAYERS) == folders | {"api", "formulations", "instances"}
    order = list(LAYERS)
    for place, package in enumerate(order):
        assert LAYERS[package][1] <= set(order[place + 1 :]), package


@pytest.mark.parametrize("package", LAYERS)
def test_a_package_imports_only_what_its_row_allows(package):
    folder, allowed = LAYERS[package]
    files = [folder] if folder.is_file() else list(folder.rglob("*.py"))
    assert files
    for path in files:
        assert {name[0] for name in imports(path)} <= allowed | {package, "errors"}, path


def test_the_referee_shares_no_code_with_settle():
    files = list((ROOT / "src/micbench/market").glob("referee*.py"))
    assert files
    for path in files:
        assert {name[1] for name in imports(path)} <= {"book", "clearing", *(file.stem for file in files)}, (
            path
        )
