"""Progress, log lines and cancelling, free of any user interface."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Callable

from ..base.errors import Cancelled


def duration(seconds: float) -> str:
    return f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"


@dataclass(frozen=True)
class Progress:
    """Callbacks for one stretch of a run. With none given, it does nothing.

    `on_fraction` receives 0 to 1 and `on_message` lines for a log. Once `is_cancelled` returns
    true, the run raises `Cancelled`; it may be called from any thread.
    """

    on_fraction: Callable[[float], None] | None = None
    on_message: Callable[[str], None] | None = None
    is_cancelled: Callable[[], bool] | None = None
    start: float = 0.0
    end: float = 1.0

    def part(self, start: float, end: float) -> Progress:
        """The share of this stretch between two fractions, for one phase of the work."""
        return replace(self, start=self._overall(start), end=self._overall(end))

    def timed(self) -> Progress:
        """The same stretch, which says once, early on, how long it is likely to take."""
        started = time.monotonic()
        announced = False

        def on_fraction(fraction: float) -> None:
            nonlocal announced
            self.update(fraction)
            elapsed = time.monotonic() - started
            if not announced and elapsed > 2 and fraction > 0:
                announced = True
                seconds = elapsed * (1 - fraction) / fraction
                if seconds >= 3:
                    self.say(f"About {duration(seconds)} left in this step.")

        return Progress(on_fraction, self.on_message, self.is_cancelled)

    def update(self, fraction: float) -> None:
        """Report how much of this stretch is done, and stop if cancelled."""
        self.check()
        if self.on_fraction is not None:
            self.on_fraction(self._overall(fraction))

    def check(self) -> None:
        if self.is_cancelled is not None and self.is_cancelled():
            raise Cancelled("The run was cancelled.")

    def say(self, message: str) -> None:
        if self.on_message is not None:
            self.on_message(message)

    def _overall(self, fraction: float) -> float:
        return self.start + (self.end - self.start) * fraction


SILENT = Progress()
