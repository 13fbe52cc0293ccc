"""The threads that share an inspection's work: one for each core, and never more.

A spare thread would be put to sleep while it holds the interpreter, and stall all the others.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

_MAX_DEFAULT_THREADS = 8

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


class Cores:
    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads or min(usable_cores(), _MAX_DEFAULT_THREADS)
        self._pool = ThreadPoolExecutor(max(self._threads - 1, 1), "inspection")
        self._process = os.getpid()

    @property
    def threads(self) -> int:
        """A forked process works alone: the pool's threads did not come with it."""
        return self._threads if os.getpid() == self._process else 1

    def map(self, work: Callable[[_Item], _Answer], items: Sequence[_Item]) -> list[_Answer]:
        """The calling thread takes the first item, and the others join in as they become free.

        So `work` may itself call `map`. Put the item that does so first.
        """
        if self.threads == 1 or len(items) < 2:
            return [work(item) for item in items]
        answers: list[Any] = [None] * len(items)
        waiting = deque(range(1, len(items)))

        def take_turns() -> None:
            while True:
                try:
                    index = waiting.popleft()
                except IndexError:
                    return
                answers[index] = work(items[index])

        others = [self._pool.submit(take_turns) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            answers[0] = work(items[0])
            take_turns()
        finally:
            waiting.clear()
            started = [other for other in others if not other.cancel()]
            wait(started)
        for other in started:
            other.result()
        return answers

    def run(self, *jobs: Callable[[], Any]) -> list[Any]:
        return self.map(lambda job: job(), jobs)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
