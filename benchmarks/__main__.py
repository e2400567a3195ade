"""The command line. Tables go to standard output, and progress to standard error."""

import argparse
import logging
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from . import gpu_schedule, machine, studies, tables
from .calibration import calibrate
from .contest import Size, compete
from .features import Features
from .outcome import BenchmarkError, Figure
from .workloads import BACKENDS, LABELS, WORKLOADS
from .xmds import runner

OTHER_PARTS = ("features", "studies", "gpu_schedule")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Times wignerflow beside XMDS2, on all cores. Exits with 1 if their answers differ.",
        epilog=f"XMDS2 needs Debian's {runner.PACKAGES}.",
    )
    known = f"{', '.join(WORKLOADS)} (default: all those), {' or '.join(OTHER_PARTS)}"
    parser.add_argument("parts", nargs="*", metavar="WORKLOAD", help=known)
    parser.add_argument("--only", metavar="NAME,...", help=f"these contestants, of {', '.join(LABELS)}")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="rounds of timing (default: 3)")
    parser.add_argument("--calibrate", action="store_true", help="find XMDS2's step counts instead of timing")
    sizes = parser.add_mutually_exclusive_group()
    for size, meaning in [("full", "run every contestant whole"), ("quick", "run little: a check, not a timing")]:
        sizes.add_argument(f"--{size}", dest="size", action="store_const", const=size, default="default", help=meaning)
    arguments = parser.parse_args()
    arguments.only = arguments.only.split(",") if arguments.only else []
    if unknown := (set(arguments.parts) - {*WORKLOADS, *OTHER_PARTS}) | (set(arguments.only) - set(LABELS)):
        parser.error(f"unknown workload or contestant: {', '.join(sorted(unknown))}")
    if arguments.only and arguments.only[0] not in BACKENDS:
        parser.error(f"the first contestant is one of {', '.join(BACKENDS)}")
    if arguments.repeats < 1:
        parser.error("--repeats is at least 1")
    return arguments


def _progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _race(names: list[str], only: list[str], size: Size, repeats: int, scratch: Path) -> bool:
    """Whether every contestant ran and agreed. One that fails does not cost the other workloads their figures."""
    rows: list[tables.Row] = []
    versions: dict[str, None] = {}
    passed = True
    for name in names:
        workload = WORKLOADS[name]
        _progress(f"{name}:")
        try:
            contestants = only or list(workload.contestants)
            entries = compete(
                workload, contestants, size, repeats, scratch, lambda who, s: _progress(f"  {LABELS[who]}: {s:.2f} s")
            )
        except BenchmarkError as error:
            _progress(str(error))
            passed = False
            continue
        rows += tables.contest_rows(name, workload, entries)
        versions |= dict.fromkeys(entry.outcome.device for entry in entries)
        passed &= all(entry.agrees for entry in entries)
    hardware = f"Hardware: {'; '.join([machine.description(), *versions])}."
    print(tables.table(tables.CONTEST, rows), hardware, tables.CONTEST_NOTES, sep="\n\n", end="\n\n")
    return passed


def _print_rows(header: tables.Row, rows: Iterable[tables.Row]) -> None:
    print(tables.table(header, []))
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print(f"\nHardware: {machine.description()}.\n")


def _print_figures(figures: Iterable[Figure]) -> None:
    _print_rows(tables.FEATURES, map(tables.feature_row, figures))


def main() -> int:
    arguments = _arguments()
    logging.getLogger("wignerflow").setLevel(logging.ERROR)
    names = [part for part in arguments.parts or WORKLOADS if part not in OTHER_PARTS]
    passed = True
    with tempfile.TemporaryDirectory(prefix="wignerflow-benchmarks-") as folder:
        scratch = Path(folder)
        try:
            if names and arguments.calibrate:
                findings = ((name, finding) for name in names for finding in calibrate(WORKLOADS[name], scratch))
                _print_rows(tables.CALIBRATION, (tables.calibration_row(*finding) for finding in findings))
            elif names:
                passed = _race(names, arguments.only, arguments.size, arguments.repeats, scratch)
            backend = arguments.only[0] if arguments.only else "native"
            if "studies" in arguments.parts:
                _print_figures(studies.figures(backend, arguments.size, arguments.repeats, scratch))
            if "features" in arguments.parts:
                _print_figures(Features(backend, arguments.size, arguments.repeats, scratch).figures())
            if "gpu_schedule" in arguments.parts:
                _print_figures(gpu_schedule.figures(arguments.repeats))
        except BenchmarkError as error:
            _progress(str(error))
            passed = False
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
