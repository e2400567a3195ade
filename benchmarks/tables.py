"""The results as Markdown tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .calibration import Finding
from .contest import STANDARD_ERRORS, Entry
from .outcome import Figure
from .workloads import LABELS, Workload

CONTEST = ("Workload", "Accuracy", "Contestant", "Method", "Steps", "Seconds", "Over the first", "Build", "MB", "Check")
CONTEST_NOTES = f"""\
Seconds: the median of the repeats, scaled up where only a part was run. Over the first: the median, least and greatest
ratio to the workload's first row in the same round. Build: the seconds that compiling adds to a first run. Check: the
largest difference from the first row, as a fraction of {STANDARD_ERRORS} standard errors plus the accuracy."""
CALIBRATION = ("Workload", "Method", "Steps a sample: error", "Coarsest accurate", "In workloads.py")
FEATURES = ("Measurement", "Result")

Row = Sequence[str]


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def contest_rows(name: str, workload: Workload, entries: Sequence[Entry]) -> list[Row]:
    rows: list[Row] = []
    for entry in entries:
        heading = ("", "") if rows else (f"`{name}`", f"{100 * workload.accuracy:g}% in {', '.join(workload.measures)}")
        ratio = _with_range(entry.seconds / entries[0].seconds) if rows else ""
        check = f"{entry.mismatch:.2f}{'' if entry.agrees else ' FAILED'}" if rows else ""
        memory = f"{entry.outcome.peak_bytes / 1e6:.0f}" if entry.outcome.peak_bytes else ""
        figures = str(entry.steps), _figure(np.median(entry.seconds)), ratio, f"{entry.build_seconds:.0f}", memory
        rows.append((*heading, LABELS[entry.name], entry.outcome.method, *figures, check))
    return rows


def calibration_row(name: str, finding: Finding) -> Row:
    errors = ", ".join(f"{steps}: {error:.1e}" for steps, error in finding.errors.items())
    return f"`{name}`", finding.name, errors, str(finding.chosen or "none on the ladder"), str(finding.current)


def feature_row(figure: Figure) -> Row:
    return figure.subject, f"{_with_range(np.atleast_1d(figure.values))} {figure.unit}".strip()


def _with_range(values: np.ndarray) -> str:
    return _figure(np.median(values)) + f" ({_figure(values.min())} to {_figure(values.max())})" * (len(values) > 1)


def _figure(value: Any) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
