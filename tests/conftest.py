import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of fetched books. Tests that need it are skipped without it, except in CI."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("MICBENCH_DATA") or user_cache_path("micbench"))
    if not ((folder / "madani").is_dir() and (folder / "omie").is_dir()):
        if os.environ.get("MICBENCH_REQUIRE_ALL"):
            pytest.fail(f"the real books are not in {folder}")
        pytest.skip("the real books are not fetched: run `micbench fetch`")
    return folder


@pytest.fixture(scope="session")
def require():
    """Skips a test that lacks a tool, except where every test is required."""

    def check(found, tool):
        if not found:
            (pytest.fail if os.environ.get("MICBENCH_REQUIRE_ALL") else pytest.skip)(
                f"{tool} is not installed"
            )

    return check


@pytest.fixture(params=["fork", "spawn"])
def start(request, monkeypatch):
    """Each start method in turn. With spawn, the interpreters that a test starts have no os.fork."""
    if request.param == "fork" and not hasattr(os, "fork"):
        pytest.skip("this system has no fork()")
    monkeypatch.setenv("MICBENCH_START", request.param)
    if request.param == "spawn":
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "support/without_fork"))
    return request.param
