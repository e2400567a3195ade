"""Runs the solvable systems and prints the comparison as a Markdown table. The exit status is 1 on a miss."""

import argparse
import sys

from .checker import Comparison, check
from .problems import PROBLEMS

COLUMNS = ("Problem", "Reference", "Observable", "Exact", "Computed", "Error bar", "Deviation", "Bound")


def _cells(comparison: Comparison) -> list[str]:
    return [
        f"`{comparison.observable}` ({comparison.count})",
        f"{comparison.exact:.6g}",
        f"{comparison.computed:.6g}",
        f"{comparison.stderr:.2g}" if comparison.stderr else "",
        f"{comparison.deviation:+.2g}",
        f"{comparison.bound:.2g}" + ("" if comparison.agrees else " **missed**"),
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
    missed = False
    for problem in chosen:
        for row, comparison in enumerate(check(problem, arguments.backend)):
            heading = ["", ""] if row else [problem.name, problem.reference]
            print("|", " | ".join([*heading, *_cells(comparison)]), "|", flush=True)
            missed |= not comparison.agrees
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
