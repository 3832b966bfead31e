"""Fill the tables and figures of the README and the manual from the records in results/ and the library."""

import argparse
import re
import sys
from collections import Counter
from pathlib import Path

from page_tables.benchmark import Benchmark, open_books
from page_tables.markdown import table
from page_tables.paper import Paper

from micbench.analysis.runs import Results
from micbench.study.store import read_records

ROOT = Path(__file__).parents[2]
PAGES = ("README.md", "docs/results.md", "docs/speed.md")


def outcomes(studies: dict[str, Results]) -> str:
    statuses = ["optimal", "feasible", "time_limit", "memory_limit", "unsupported", "invalid", "error"]

    def row(name: str, study: Results) -> list[object]:
        counts = Counter(run.record.status for run in study.runs)
        refuted = sum(bool(run.refutation) for run in study.runs)
        return [f"`{name}`", len(study.runs), *(counts[status] for status in statuses), refuted]

    titles = ["Study", "runs", *(f"`{status}`" for status in statuses), "refuted"]
    return table(titles, (row(*each) for each in studies.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="change nothing, and fail if a page is out of date"
    )
    check = parser.parse_args().check
    folders = {"benchmark": "results", "paper": "results/paper"}
    studies = {name: Results(read_records(ROOT / folder)) for name, folder in folders.items()}
    sources = Benchmark(studies["benchmark"]), Paper(studies["paper"])
    fillers = {name: getattr(each, name) for each in sources for name in dir(each) if name[0] != "_"}
    fillers |= {"outcomes": lambda: outcomes(studies), "open_books": open_books}
    for page in PAGES:
        old = (ROOT / page).read_text(encoding="utf-8")
        new = re.sub(
            r"(<!-- fill (\w+) -->).*?(<!-- end -->)",
            lambda found: found[1] + fillers[found[2]]() + found[3],
            old,
            flags=re.DOTALL,
        )
        if check and new != old:
            sys.exit(f"{page} does not match the records in results/: run benchmarks/scripts/results_page.py")
        if not check:
            (ROOT / page).write_text(new, encoding="utf-8")


if __name__ == "__main__":
    main()
