"""Imports follow the table in docs/architecture.md."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MOST_MODULES = 16
LAYERS = {
    package: (ROOT / folder, set(re.findall(r"`(\w+)`", allowed)))
    for package, folder, allowed in re.findall(
        r"^\| `(\w+)` \| `([\w/.]+)` \|[^|]*\|([^|]*)\|$",
        (ROOT / "docs/architecture.md").read_text(encoding="utf-8"),
        re.MULTILINE,
    )
}
FILES = {
    (package, *(() if path == folder else path.relative_to(folder).with_suffix("").parts)): path
    for package, (folder, _) in LAYERS.items()
    for path in ([folder] if folder.is_file() else folder.rglob("*.py"))
}


def imports(module):
    """The micbench modules that a module imports or names in a string, as tuples without "micbench"."""
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(["micbench", *module[:-1]]))
            names = [f"{base}.{alias.name}" for alias in node.names]
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            named = re.findall(r"(?:^|from |import )(micbench(?:\.\w+)+)", node.value)
            names = [name for name in named if name not in ("micbench.formulations", "micbench.studies")]
        for parts in (tuple(name.split(".")[1:]) for name in names if name.startswith("micbench.")):
            known = (
                each
                for each in (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
                if each in FILES
            )
            yield next(known, parts[:1])


def test_the_table_has_every_package_and_points_down():
    folders = {path.parent.name for path in (ROOT / "src/micbench").glob("*/__init__.py")}
    assert set(LAYERS) == folders | {"api", "formulations", "instances"}
    order = list(LAYERS)
    for place, package in enumerate(order):
        assert LAYERS[package][1] <= set(order[place + 1 :]), package


@pytest.mark.parametrize("package", LAYERS)
def test_a_package_imports_only_what_its_row_allows(package):
    modules = [module for module in FILES if module[0] == package]
    assert modules
    for module in modules:
        assert {name[0] for name in imports(module)} <= LAYERS[package][1] | {package, "errors"}, module


def test_no_package_has_a_cycle_among_its_modules_and_subpackages():
    needs = defaultdict(set)
    for module in FILES:
        for other in set(imports(module)) - {module}:
            depth = next(k for k, (a, b) in enumerate(zip(module, other, strict=False), 1) if a != b)
            needs[module[:depth]].add(other[:depth])
    assert ("market", "kernel") in needs["market", "settle"]
    assert ("process", "inside") in needs["process", "child"]  # by a string alone
    TopologicalSorter(needs).prepare()


def test_each_package_is_small_and_says_what_it_is_for():
    for module, path in FILES.items():
        if module[-1] == "__init__":
            assert ast.get_docstring(ast.parse(path.read_bytes())), path
            assert len(list(path.parent.glob("[!_]*.py"))) <= MOST_MODULES, path


def test_the_referee_shares_no_code_with_settle():
    used = {name[:2] for module in FILES if module[:2] == ("market", "referee") for name in imports(module)}
    assert used == {("market", "book"), ("market", "clearing"), ("market", "referee")}


def test_the_brute_force_shares_no_code_with_settle_or_the_referee():
    used, waiting = set(), [("verify", "enumeration")]
    while waiting:
        used.add(module := waiting.pop())
        waiting += set(imports(module)) - used
    own = {("verify", "enumeration"), ("verify", "auction"), ("verify", "named_lp")}
    assert used - own == {("market", "book"), ("market", "clearing"), ("instances", "rewriting")}


def test_a_formulation_of_one_file_imports_only_the_public_blocks():
    single = [module for module in FILES if module[0] == "formulations" and len(module) == 2]
    assert {name for module in single for name in imports(module)} == {("modelling", "__init__")}


def test_each_block_that_loads_on_first_use_is_the_one_that_type_checkers_see():
    import micbench.modelling

    nodes = ast.walk(ast.parse(FILES["modelling", "__init__"].read_bytes()))
    homes = {
        name.name: node.module for node in nodes if isinstance(node, ast.ImportFrom) for name in node.names
    }
    for name in set(micbench.modelling.__all__) - {"SHARED_RULES"}:
        assert getattr(micbench.modelling, name) is getattr(import_module(homes[name]), name)
