"""Check forced orders and `explain` on random books against the tests' brute force."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from micbench.instances.random_books import european_book, random_book
from micbench.run.record import welfare_matches
from micbench.run.spec import RunSpec
from micbench.run.steps import run_one


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from support.what_ifs import best_that_obeys, check_explanation, random_restriction

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=500)
    tally: Counter[str] = Counter()
    for seed in range(parser.parse_args().books):
        book = (european_book if seed % 2 else random_book)(seed)
        accept, reject = random_restriction(book, seed)
        spec = RunSpec(
            instance=book.name, formulation="selection-search", solver="none", accept=accept, reject=reject
        )
        record, best = run_one(book, spec).record, best_that_obeys(book, accept, reject)
        try:
            if best is None:
                assert record.status == "infeasible", record
            else:
                assert record.status == "optimal" and welfare_matches(record.welfare or 0.0, best), record
            tally["no clearing obeys" if best is None else "a clearing obeys"] += 1
            tally["thresholds"] += check_explanation(book, seed)
        except (AssertionError, RuntimeError) as error:
            tally["WRONG"] += 1
            print(book.name, repr(error)[:300], flush=True)
    print(dict(tally))
    sys.exit(tally["WRONG"] > 0)


if __name__ == "__main__":
    main()
