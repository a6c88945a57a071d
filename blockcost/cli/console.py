"""Progress, warnings and errors, all on standard error."""

import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 0.7


class Terminal:
    """Shows a bar for work that proves long, if standard error is a terminal."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._began: dict[str, float] = {}
        self._said: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def say(self, message: str) -> None:
        """Print a line."""
        from ..report.terminal import inert

        # Nobody may be reading, and the work and its exit status must not depend on that.
        with suppress(BrokenPipeError):
            print(inert(message), file=sys.stderr)

    def status(self, message: str) -> None:
        """Print a passing remark, once."""
        if message not in self._said:
            self._said.add(message)
            self.say(message)

    def progress(self, label: str, fraction: float) -> None:
        """Move the bar. Of nested pieces of work, it follows the outermost."""
        began = self._began.setdefault(label, time.monotonic())
        outermost = label == next(iter(list(self._began)), None)
        if fraction >= 1:
            self._began.pop(label, None)
            if outermost:
                self._clear()
        elif outermost and time.monotonic() - began > _QUIET_SECONDS and sys.stderr.isatty():
            self._bar = self._bar or self._new_bar(label)
            self._bar.update(self._bar.task_ids[0], completed=fraction)

    @staticmethod
    def _new_bar(label: str) -> "Progress":
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        bar.add_task(label, total=1)
        bar.start()
        return bar

    def _clear(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None
