"""The web application's heavy work, done so that it leaves the processor to the parts."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from edge_el.archive.records import RefusalError

MAX_WAITING = 32
_REST = 19  # times as long as it has worked, which leaves it a twentieth of one core
_LONGEST_REST_S = 5.0
_Done = TypeVar("_Done")


class Pacer:
    """Runs one job at a time, on a thread that mostly rests while a part is being judged."""

    def __init__(self, is_judging: Callable[[], bool]) -> None:
        self._is_judging = is_judging
        self._thread = ThreadPoolExecutor(1, "web work")
        self._waiting = 0
        self._worked_s = 0.0  # the thread's processor time when it was last noted
        self._rest_until = 0.0

    async def run(self, job: Callable[[], _Done]) -> _Done:
        if self._waiting >= MAX_WAITING:
            raise RefusalError(503, "the station has too many requests", {"Retry-After": "2"})
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(self._paced, job))
        finally:
            self._waiting -= 1

    def give_way(self) -> None:
        """A long job calls this every few milliseconds, so a part need not wait for its end."""
        self._note_work()
        self._rest()

    def _paced(self, job: Callable[[], _Done]) -> _Done:
        self._rest()
        try:
            return job()
        finally:
            self._note_work()  # the answer goes out now, and the next job takes the rest

    def _note_work(self) -> None:
        before, self._worked_s = self._worked_s, time.thread_time()
        rest_s = min(_REST * (self._worked_s - before), _LONGEST_REST_S)
        self._rest_until = time.monotonic() + rest_s

    def _rest(self) -> None:
        while (left := self._rest_until - time.monotonic()) > 0 and self._is_judging():
            time.sleep(min(left, 0.05))
        self._worked_s = time.thread_time()
