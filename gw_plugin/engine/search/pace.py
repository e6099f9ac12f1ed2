"""Moves the progress bar through a search whose length is only roughly known, and warns of a long one."""

from __future__ import annotations

import math
import time

from ..runtime.progress import Progress, duration

# The bar is this full once the expected work is done, and then creeps on.
_AT_EXPECTED = 0.85
# Seconds of work before their pace is a fair guide to the rest.
_WATCHED = 2.0
# A shorter wait than so many seconds is not worth announcing.
_LONG = 30.0


class Pace:
    """Work is counted in the search's rough nanoseconds. Only the announcement looks at a clock."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._started = progress, time.monotonic()
        self._done = self._shown = 0.0
        self._from, self._shown_from, self._expected = 0.0, 0.0, math.inf
        self._afterwards: float | None = None
        self._announced = False

    def expect(self, work: float, afterwards: float | None = None) -> None:
        """So much more in this search. `afterwards` is the work of the fit, once that can be told."""
        self._from, self._shown_from, self._expected = self._done, self._shown, max(work, 1.0)
        self._afterwards = afterwards

    def step(self, work: float) -> Progress:
        """For the next piece of work."""
        before = self._done
        return Progress(lambda share: self._reach(before + share * work), None, self._progress.is_cancelled)

    def _reach(self, done: float) -> None:
        self._done, share = done, (done - self._from) / self._expected
        filled = _AT_EXPECTED * share if share <= 1 else 1 - (1 - _AT_EXPECTED) / share**2
        self._shown = self._shown_from + (1 - self._shown_from) * filled
        self._progress.update(self._shown)
        elapsed = time.monotonic() - self._started
        if self._afterwards is not None and not self._announced and elapsed > _WATCHED and done:
            seconds = elapsed / done * (max(1 - share, 0) * self._expected + self._afterwards)
            if seconds >= _LONG:
                self._announced = True
                self._progress.say(f"The search and the fit will take roughly {duration(seconds)} more.")
