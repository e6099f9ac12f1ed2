"""Runs independent tasks on threads or on the caller's executor, and yields results in order."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from ..base import checks
from ..base.errors import Cancelled
from .progress import SILENT, Progress
from .remote import Shipper

# Beyond this, threads mostly wait for Python's interpreter lock.
_MOST_THREADS = 8
_LARGEST_KEPT_BLOCK = 30_000_000
_current = threading.local()


def checkpoint() -> None:
    """Called often inside a task, so that a long one ends soon after its run has."""
    check = getattr(_current, "check", None)
    if check is not None:
        check()


def _available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def _keep_freed_memory() -> None:
    """glibc gives freed blocks back to the system, to be faulted in anew, until it has seen a larger one.

    This block is never touched, so it costs nothing.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)


@dataclass(frozen=True)
class Runner:
    threads: int
    progress: Progress = SILENT
    shipper: Shipper | None = None

    @classmethod
    def create(cls, threads: int | None, executor: Executor | None, progress: Progress | None) -> Runner:
        _keep_freed_memory()
        count = _available_threads() if threads is None else checks.whole_number(threads, "threads", 1)
        return cls(count, progress or SILENT, None if executor is None else Shipper(executor))

    def part(self, start: float, end: float) -> Runner:
        return replace(self, progress=self.progress.part(start, end))

    def timed(self) -> Runner:
        return replace(self, progress=self.progress.timed())

    def quiet(self) -> Runner:
        """A runner that can be cancelled but does not move the progress bar."""
        return replace(self, progress=Progress(is_cancelled=self.progress.is_cancelled))

    def local(self) -> Runner:
        """For tasks that share matrices too large to travel to an executor's workers."""
        return replace(self, shipper=None)

    def map(self, function: Callable[..., Any], tasks: Sequence[Any], *shared: Any) -> Iterator[Any]:
        """`function(task, *shared)` for each task. For executors, the function must be importable."""
        if self.shipper is not None:
            results = self.shipper.map(function, tasks, shared, self.progress.check)
        else:
            results = self._on_threads(function, tasks, shared)
        for done, result in enumerate(results, start=1):
            self.progress.update(done / len(tasks))
            yield result

    def _on_threads(
        self, function: Callable[..., Any], tasks: Sequence[Any], shared: tuple[Any, ...]
    ) -> Iterator[Any]:
        abandoned = threading.Event()

        def check() -> None:
            if abandoned.is_set():
                raise Cancelled("The run has ended.")
            self.progress.check()

        def run(task: Any) -> Any:
            outer = getattr(_current, "check", None)
            _current.check = check
            try:
                check()
                return function(task, *shared)
            finally:
                _current.check = outer

        if self.threads == 1 or len(tasks) == 1:
            yield from map(run, tasks)
            return
        # Only a few tasks run ahead of the consumer, which bounds the memory held in results.
        ahead: deque[Future[Any]] = deque()
        with ThreadPoolExecutor(self.threads, thread_name_prefix="gw") as pool:
            try:
                for task in tasks:
                    ahead.append(pool.submit(run, task))
                    if len(ahead) > 3 * self.threads:
                        yield ahead.popleft().result()
                while ahead:
                    yield ahead.popleft().result()
            finally:
                abandoned.set()
