"""Print a Markdown table for each suite."""

import argparse
import importlib

from threadpoolctl import threadpool_limits

SUITES = ("answers", "solvers", "simulators", "sharpness", "proofs", "error_estimates", "commands", "growth")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; none means all")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the rows with this in their name")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    for name in options.suites or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        print(f"\n| work | {' | '.join(suite.COLUMNS)} |\n{'| --- ' * (1 + len(suite.COLUMNS))}|")
        for work, measure in suite.ROWS.items():
            if options.only in work:
                with threadpool_limits(1):
                    print(f"| {work} | {' | '.join(measure())} |", flush=True)


if __name__ == "__main__":
    main()
