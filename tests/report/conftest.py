import pytest
from support.records import BEST, record, timed, write_records

from micbench.report.write import write_report

AWKWARD = [
    "=SUM(A1)&50%_<b>x</b>",
    "_$a$ {#1} \\x ~^|*",
    '[1]</script><img src=x onerror="a">',
    "Zürich--Łódź 東京\n",
]


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD


@pytest.fixture(scope="session")
def awkward_report(tmp_path_factory):
    """A report with every chart and table, in which each name is hard on some output."""
    sizes = {"size": {"variables": 9, "binaries": 2, "constraints": 7, "nonzeros": 30}, "nodes": 3}
    runs = []
    for pace, name in enumerate(AWKWARD, 1):
        runs += timed(
            name, [pace * time for time in range(1, 8)], AWKWARD[0], book_size={"orders": 5}, **sizes
        )
    book = f"{AWKWARD[0]}/1"
    runs += [
        record(AWKWARD[0], book, 0.5, seed=1, trace=[(0.1, BEST - 900, BEST + 5000), (0.3, BEST, BEST + 20)]),
        record(AWKWARD[3], book, 0.1, seed=1, welfare=BEST - 500, bound=BEST - 500),
        record(AWKWARD[0], book, 0, "unsupported", solver=AWKWARD[1], message=AWKWARD[2]),
        record(AWKWARD[3], book, 0, "error", seed=2, message=" ".join(AWKWARD)),
    ]
    folder = write_records(tmp_path_factory.mktemp("awkward"), runs)
    return write_report([folder], folder / "report").parent
