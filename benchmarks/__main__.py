"""The command line. Tables go to standard output, and progress to standard error."""

import argparse
import sys
import tempfile
from pathlib import Path

from . import machine, tables
from .calibration import calibrate
from .contest import Entry, Size, compete
from .features import Features
from .outcome import BenchmarkError
from .workloads import LABELS, PRODUCT, WORKLOADS
from .xmds import runner


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Times wignerflow beside XMDS2, on all cores. Exits with 1 if their answers differ.",
        epilog=f"XMDS2 needs Debian's {runner.PACKAGES}.",
    )
    known = ", ".join(WORKLOADS)
    parser.add_argument("parts", nargs="*", metavar="WORKLOAD", help=f"{known} (default: all those), or features")
    parser.add_argument("--only", metavar="NAME,...", help=f"these contestants, of {', '.join(LABELS)}")
    parser.add_argument("--calibrate", action="store_true", help="find the step counts instead of timing")
    sizes = parser.add_mutually_exclusive_group()
    for size, meaning in [("full", "run every contestant whole"), ("quick", "run little: a check, not a timing")]:
        sizes.add_argument(f"--{size}", dest="size", action="store_const", const=size, default="default", help=meaning)
    arguments = parser.parse_args()
    arguments.only = set(arguments.only.split(",") if arguments.only else LABELS)
    if unknown := (set(arguments.parts) - {*WORKLOADS, "features"}) | (arguments.only - set(LABELS)):
        parser.error(f"unknown workload or contestant: {', '.join(sorted(unknown))}")
    return arguments


def _progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _race(names: list[str], contestants: set[str], size: Size, scratch: Path) -> bool:
    """Whether every contestant ran and agreed. One that fails does not cost the other workloads their figures."""
    rows: list[tables.Row] = []
    versions: dict[str, None] = {}
    passed = True
    for name in names:
        entries: list[Entry] = []
        try:
            for entry in compete(WORKLOADS[name], contestants, size, scratch):
                _progress(f"{name}: {LABELS[entry.contestant.name]} ran for {entry.outcome.seconds:.2f} s")
                entries.append(entry)
                versions[entry.outcome.device if entry.contestant.name in PRODUCT else runner.version()] = None
        except BenchmarkError as error:
            _progress(f"{name}: {error}")
            passed = False
        rows += tables.contest_rows(name, WORKLOADS[name], entries)
        passed &= all(entry.agrees for entry in entries)
    hardware = f"Hardware: {'; '.join([machine.description(), *versions])}."
    print(tables.table(tables.CONTEST, rows), hardware, tables.CONTEST_NOTES, sep="\n\n", end="\n\n")
    return passed


def _calibrate(names: list[str], contestants: set[str], scratch: Path) -> None:
    rows = []
    for name in names:
        for finding in calibrate(WORKLOADS[name], contestants, scratch):
            rows.append(tables.calibration_row(name, finding))
            _progress(" | ".join(rows[-1]))
    print(tables.table(tables.CALIBRATION, rows), end="\n\n")


def _features(backend: str, size: Size, scratch: Path) -> None:
    features, rows = Features(backend, size, scratch), []
    for figure in features.figures():
        rows.append(tables.feature_row(figure))
        _progress(": ".join(rows[-1][:2]))
    print(tables.table(tables.FEATURES, rows), f"Hardware: {machine.description()}; {features.device}.", sep="\n\n")


def main() -> int:
    arguments = _arguments()
    names = [part for part in arguments.parts or WORKLOADS if part != "features"]
    passed = True
    with tempfile.TemporaryDirectory(prefix="wignerflow-benchmarks-") as folder:
        try:
            if names and arguments.calibrate:
                _calibrate(names, arguments.only, Path(folder))
            elif names:
                passed = _race(names, arguments.only, arguments.size, Path(folder))
            if "features" in arguments.parts:
                _features("cpu" if arguments.only == {"cpu"} else "opencl", arguments.size, Path(folder))
        except BenchmarkError as error:
            _progress(str(error))
            passed = False
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
