"""Sends tasks to any `concurrent.futures` executor without sending the data with each one.

A task names its large arguments by token. A worker that lacks one says so, and only then is the
task sent again with the data, which that worker keeps for the tasks that follow.
"""

from __future__ import annotations

import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from typing import Any, Callable

_KEPT = 24
_AHEAD = 64
_PLAIN = (bool, int, float, str, type(None))
_worker_data: OrderedDict[str, Any] = OrderedDict()
_worker_lock = threading.Lock()


@dataclass(frozen=True)
class _Token:
    key: str


@dataclass(frozen=True)
class _Lacking:
    keys: tuple[str, ...]


class _Order:
    """One task as it travels. Not a container, so schedulers do not search it for futures."""

    def __init__(
        self, function: Callable[..., Any], task: Any, arguments: list[Any], data: dict[str, Any]
    ) -> None:
        self.function, self.task, self.arguments, self.data = function, task, arguments, data


def _run_on_worker(order: _Order) -> Any:
    keys = [argument.key for argument in order.arguments if isinstance(argument, _Token)]
    with _worker_lock:
        _worker_data.update(order.data)
        lacking = tuple(key for key in keys if key not in _worker_data)
        if lacking:
            return _Lacking(lacking)
        values = [_worker_data[a.key] if isinstance(a, _Token) else a for a in order.arguments]
        for key in keys:
            _worker_data.move_to_end(key)
        while len(_worker_data) > _KEPT:
            _worker_data.popitem(last=False)
    return order.function(order.task, *values)


class Shipper:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        # Holding each object keeps its id from being reused while its token is known.
        self._known: OrderedDict[int, tuple[_Token, Any]] = OrderedDict()

    def _token(self, value: Any) -> _Token:
        token, _ = self._known.setdefault(id(value), (_Token(uuid.uuid4().hex), value))
        self._known.move_to_end(id(value))
        if len(self._known) > _KEPT:
            self._known.popitem(last=False)
        return token

    def map(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Any],
        shared: tuple[Any, ...],
        check: Callable[[], None],
    ) -> Iterator[Any]:
        arguments = [value if isinstance(value, _PLAIN) else self._token(value) for value in shared]
        data = {a.key: value for a, value in zip(arguments, shared) if isinstance(a, _Token)}
        running: dict[Future[Any], int] = {}
        finished: dict[int, Any] = {}
        bounced: deque[tuple[int, _Lacking]] = deque()
        carrier: Future[Any] | None = None

        def submit(index: int, keys: tuple[str, ...] = ()) -> Future[Any]:
            order = _Order(function, tasks[index], arguments, {key: data[key] for key in keys})
            future = self._executor.submit(_run_on_worker, order)
            running[future] = index
            return future

        submitted = 0
        try:
            for wanted in range(len(tasks)):
                while wanted not in finished:
                    check()
                    # One task at a time carries data; the others wait to see if they still need to.
                    if bounced and carrier is None:
                        index, lacking = bounced.popleft()
                        carrier = submit(index, lacking.keys)
                    while not bounced and submitted < min(len(tasks), wanted + _AHEAD):
                        submit(submitted)
                        submitted += 1
                    for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                        index, result = running.pop(future), future.result()
                        if future is carrier:
                            carrier = None
                            while bounced:
                                submit(bounced.popleft()[0])
                        if isinstance(result, _Lacking):
                            bounced.append((index, result))
                        else:
                            finished[index] = result
                yield finished.pop(wanted)
        finally:
            for future in running:
                future.cancel()
