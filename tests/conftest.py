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
