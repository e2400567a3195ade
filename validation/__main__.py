"""Runs the solvable systems and prints the comparison as a Markdown table. The exit status is 1 on a miss."""

import argparse
import logging
import sys

from .checker import Comparison, Problem, check
from .problems import PROBLEMS

COLUMNS = ("Problem", "Reference", "How it was made", "Values", "Closest to its bound", "Known", "Computed", "Bound")


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _cells(problem: Problem, comparisons: list[Comparison]) -> list[str]:
    worst = max(comparisons, key=lambda comparison: comparison.strain)
    return [
        problem.name,
        *problem.reference,
        str(sum(comparison.count for comparison in comparisons)),
        f"`{worst.observable}`",
        f"{worst.exact:.6g}",
        f"{worst.computed:.6g}" + f" ± {_two_digits(worst.stderr)}" * bool(worst.stderr),
        _two_digits(worst.bound) + ("" if worst.agrees else " **missed**"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the problems whose name holds one of these")
    parser.add_argument("--backend", choices=["auto", "cpu", "native", "opencl"], default="cpu")
    arguments = parser.parse_args()
    chosen = [problem for name, problem in PROBLEMS.items() if any(word in name for word in arguments.words or [""])]
    if not chosen:
        parser.error(f"no problem has such a name. They are: {'; '.join(PROBLEMS)}")

    print("|", " | ".join(COLUMNS), "|\n" + "| --- " * len(COLUMNS) + "|")
    logging.getLogger("wignerflow").setLevel(logging.ERROR)  # some problems have tiny bases on purpose
    missed = False
    for problem in chosen:
        comparisons = check(problem, arguments.backend)
        print("|", " | ".join(_cells(problem, comparisons)), "|", flush=True)
        missed |= not all(comparison.agrees for comparison in comparisons)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
