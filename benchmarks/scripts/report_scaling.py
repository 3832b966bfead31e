"""Time a report on 1,000 and on 10,000 made-up records, and the larger page in Chromium.

    python benchmarks/scripts/report_scaling.py

Exits with 1 if ten times the records take twenty times as long, or the page takes a second to respond.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path


def page_seconds(index: Path) -> dict[str, float]:
    from support.browser import offline_page

    steps = {
        "load": lambda page: page.goto(index.as_uri()),
        "open the runs": lambda page: page.click("#runs summary"),
        "sort": lambda page: page.click("#run-table th:has-text('Time (s)')"),
        "filter": lambda page: page.fill("#search", "scip optimal"),
        "turn the page": lambda page: page.click("#next"),
    }
    seconds = {}
    with offline_page() as (page, problems):
        for name, step in steps.items():
            start = time.perf_counter()
            step(page)
            page.evaluate("() => new Promise(requestAnimationFrame)")
            seconds[name] = time.perf_counter() - start
        if problems:
            sys.exit(f"the page has errors: {problems}")
    return seconds


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from support.records import made_up_study, write_records

    from micbench.report.write import write_report

    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        # The first report pays for the imports and the fonts, which would flatter the ratio.
        for count in 300, 1_000, 10_000:
            folder = write_records(Path(scratch, str(count)), made_up_study(count))
            start = time.perf_counter()
            index = write_report([folder], folder)
            seconds[count] = time.perf_counter() - start
            if count > 300:
                print(
                    f"{count:>6,} records: {seconds[count]:.2f} s, page {index.stat().st_size / 1e6:.1f} MB"
                )
        ratio = seconds[10_000] / seconds[1_000]
        print(f"ratio {ratio:.1f} (target: under 20)")
        responses = page_seconds(index) if shutil.which("chromium") else {}
    print(
        ", ".join(f"{step} {took:.2f} s" for step, took in responses.items()) or "no chromium: page not timed"
    )
    slow_page = any(took > (5 if step == "load" else 1) for step, took in responses.items())
    sys.exit(int(ratio >= 20 or slow_page))


if __name__ == "__main__":
    main()
