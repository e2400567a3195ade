"""The results as Markdown tables."""

from collections.abc import Iterable, Sequence

from . import edits
from .calibration import Finding
from .contest import STANDARD_ERRORS, Entry
from .features import Figure
from .workloads import LABELS, PRODUCT, Workload

CONTEST = (
    "Workload",
    "Accuracy",
    "Contestant",
    "Steps",
    "Seconds",
    "Scaled from",
    "Compile seconds",
    "Ratio",
    "Target",
    "Check",
)
CONTEST_NOTES = f"""\
Ratio: XMDS2's time over that of wignerflow opencl. For single precision it is double over single, and for the cpu
backend XMDS2's split-step over it. Scaled from: the part that was run; the time is scaled up linearly. Check: the
largest difference from the workload's first row, as a fraction of {STANDARD_ERRORS} standard errors plus the accuracy.
Tuned RK4 works in a rotating frame and takes losses once in several steps, as wignerflow does."""
CALIBRATION = ("Workload", "Contestant", "Steps a sample: error", "Coarsest accurate", "In workloads.py")
FEATURES = ("Measurement", "Result", "Target")

Row = Sequence[str]


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def contest_rows(name: str, workload: Workload, entries: Sequence[Entry]) -> list[Row]:
    seconds = {entry.contestant.name: entry.seconds for entry in entries}
    accuracy = f"{100 * workload.accuracy:g}% in {', '.join(workload.measures)}"
    rows: list[Row] = []
    for entry in entries:
        contestant, ratio, target = entry.contestant, "", ""
        slow, fast = contestant.pair
        if contestant.target and slow in seconds and fast in seconds:
            value = seconds[slow] / seconds[fast]
            ratio, target = (
                _figure(value),
                f"{contestant.target:g}, {'met' if value >= contestant.target else 'missed'}",
            )
        steps = str(entry.outcome.steps * edits.samples(workload.spec) // entry.samples)
        if workload.relaxation_steps and contestant.name not in PRODUCT:
            steps += f" + {workload.relaxation_steps} imaginary"
        check = "" if entry.mismatch is None else f"{entry.mismatch:.2f}{'' if entry.agrees else ' FAILED'}"
        heading = ("", "") if rows else (f"`{name}`", accuracy)
        times = (_figure(entry.seconds), _portion(workload, entry), f"{entry.outcome.compile_seconds:.1f}")
        rows.append((*heading, LABELS[contestant.name], steps, *times, ratio, target, check))
    return rows


def calibration_row(name: str, finding: Finding) -> Row:
    errors = ", ".join(f"{steps}: {error:.1e}" for steps, error in finding.errors.items())
    chosen = str(finding.chosen or "none on the ladder")
    return f"`{name}`", LABELS.get(finding.name, finding.name), errors, chosen, str(finding.current)


def feature_row(figure: Figure) -> Row:
    return figure.subject, f"{_figure(figure.value)} {figure.unit}", figure.target


def _portion(workload: Workload, entry: Entry) -> str:
    parts = [
        (entry.outcome.trajectories, edits.trajectories(workload.spec), "trajectories"),
        (entry.samples, edits.samples(workload.spec), "intervals"),
    ]
    return ", ".join(f"{done} of {whole} {what}" for done, whole, what in parts if done != whole)


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
