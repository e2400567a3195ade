"""Progress and warnings on standard error: bars on a terminal, and a line now and then in a log."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from time import monotonic

from rich.progress import BarColumn, Progress, Task, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from ..pipeline.reports import LOG
from .interrupts import raise_if_interrupted
from .terminal import console, duration, notice, printable

_LOG_INTERVAL = 15.0  # seconds between lines when standard error is not a terminal
_MOST_BARS = 8
_MOST_WARNINGS = 20


class _TimeLeft(TimeRemainingColumn):
    def render(self, task: Task) -> Text:
        return super().render(task) + " left" if task.time_remaining else Text()


class Display(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._console = console(errors=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        self._bars = Progress(
            *columns,
            _TimeLeft(),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=300,  # workers report only twice a minute
            redirect_stdout=False,
        )
        self._tasks: dict[str, TaskID] = {}
        self._began: dict[str, tuple[str, float, float]] = {}  # by stage: its activity, when that began, the work then
        self._logged_at = monotonic()
        self._warnings = 0
        self._updating = threading.Lock()

    @contextlib.contextmanager
    def showing(self) -> Iterator["Display"]:
        level = LOG.level
        LOG.setLevel(logging.INFO)
        LOG.addHandler(self)
        try:
            with self._bars if self._console.is_terminal else contextlib.nullcontext():
                yield self
        finally:
            LOG.removeHandler(self)
            LOG.setLevel(level)

    def emit(self, record: logging.LogRecord) -> None:
        text, warning = record.getMessage(), record.levelno >= logging.WARNING
        self._warnings += warning
        if not warning:
            self._console.print(Text(printable(text)), soft_wrap=True)
        elif self._warnings <= _MOST_WARNINGS:
            self._console.print(notice("warning", text, "yellow"), soft_wrap=True)
        elif self._warnings == _MOST_WARNINGS + 1:
            self._console.print(notice("warning", "There are more. The results file and --json list all.", "yellow"))

    def update(self, stage: str, activity: str, done: float, total: float) -> None:
        raise_if_interrupted()
        with self._updating:
            began = self._began.get(stage)
            # Time left is judged from this activity alone, and not from work that an earlier run did.
            if began is None or began[0] != activity or done < began[2] or activity == "done":
                self._began[stage] = activity, monotonic(), done
                if stage in self._tasks:
                    self._bars.remove_task(self._tasks.pop(stage))
            if activity == "done":
                del self._began[stage]
            elif self._console.is_terminal:
                self._draw(stage, activity, done, total)
            else:
                self._log(stage, activity, done, total)

    def _draw(self, stage: str, activity: str, done: float, total: float) -> None:
        if stage not in self._tasks and len(self._tasks) < _MOST_BARS:
            self._tasks[stage] = self._bars.add_task(_title(stage, activity), total=total or None, completed=int(done))
        if stage in self._tasks:
            self._bars.update(self._tasks[stage], completed=done, total=total or None)

    def _log(self, stage: str, activity: str, done: float, total: float) -> None:
        now, (_, began, done_before) = monotonic(), self._began[stage]
        if now - self._logged_at >= _LOG_INTERVAL and total and done > done_before:
            self._logged_at = now
            left = duration((now - began) * (total - done) / (done - done_before))
            line = Text(f"{_title(stage, activity)} {done / total:.0%}, about {left} left")
            self._console.print(line, soft_wrap=True)


def _title(stage: str, activity: str) -> str:
    return printable(f"{stage}: {activity}" if activity else stage)
