"""Many files on all cores, with the answers in the files' order."""

from __future__ import annotations

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from edge_el.errors import FrameError
from edge_el.frame import Frame
from edge_el.inference.machine import has_gpu
from edge_el.inspector import Inspector
from edge_el.result import Result
from edge_el.runtime.cores import usable_cores
from edge_el.runtime.processes import worker_pool, workers_that_fit

_FILES_AHEAD = 3  # for each worker; this bounds the memory behind a slow file or a slow reader

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_work_in_worker: Callable[[Any], Any]  # set in each worker process


class Inspected(NamedTuple):
    path: str
    frame: Frame | None  # None if it could not be read
    results: list[Result]


def load(read: Callable[[str], Frame], path: str) -> Inspected:
    """The frame, or else its `error`."""
    try:
        return Inspected(path, read(path), [])
    except FrameError as error:
        return Inspected(path, None, [Result(Path(path).name, "error", (str(error),), path=path)])


def judged(inspector: Inspector, loaded: Inspected) -> Inspected:
    return loaded._replace(results=inspector.inspect(loaded.frame)) if loaded.frame else loaded


def in_order(
    work: Callable[[Any], _Answer],
    items: Sequence[_Item],
    threads: int | None,
    prepare: Callable[[_Item], Any] = lambda item: item,
    is_typical: Callable[[_Answer], bool] = lambda _: True,
) -> Generator[_Answer, None, None]:
    """`work(prepare(item))` for each item, in worker processes where that pays.

    They start after the first answer that `is_typical`. Without workers, the next item is prepared
    while this one is worked on. Items and answers must pickle. Close the generator to stop early.
    """
    left, cores = deque(items), threads or usable_cores()
    while left:  # the first judged frame shows how much memory a worker will need
        yield (first := work(prepare(left.popleft())))
        if is_typical(first):
            break
    workers = workers_that_fit(cores)
    # A few files are done sooner one by one, each on all cores. Neither a GPU's driver nor
    # macOS's libraries work in a forked process.
    if workers > 1 and len(left) >= 2 * workers and sys.platform == "linux" and not has_gpu():
        yield from _in_workers(lambda item: work(prepare(item)), left, workers)
    # A second frame in memory needs the room that a second worker would.
    yield from map(work, _one_ahead(prepare, left) if workers > 1 else map(prepare, left))


def _one_ahead(prepare: Callable[[_Item], _Answer], left: deque[_Item]) -> Iterator[_Answer]:
    with ThreadPoolExecutor(1, "reading") as reader:
        coming = reader.submit(prepare, left.popleft()) if left else None
        while coming:
            ready = coming.result()
            coming = reader.submit(prepare, left.popleft()) if left else None
            yield ready


def _in_workers(
    work: Callable[[_Item], _Answer], left: deque[_Item], workers: int
) -> Iterator[_Answer]:
    """Takes each item off `left` once it is answered. Forked workers share the loaded models."""
    under_way: deque[Future[_Answer]] = deque()
    pool, others = None, set(multiprocessing.active_children())
    try:
        pool = worker_pool(workers, "fork", partial(_adopt, work))
        while left:
            while len(under_way) < min(_FILES_AHEAD * workers, len(left)):
                under_way.append(pool.submit(_work, left[len(under_way)]))
            yield under_way.popleft().result()
            left.popleft()
    except (BrokenExecutor, OSError):
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # a pool that could start only some does not end them
        print(
            "edge-el: a worker process ended or could not start, perhaps for lack of memory; "
            "the remaining files are inspected one by one",
            file=sys.stderr,
        )
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _adopt(work: Callable[[Any], Any]) -> None:
    global _work_in_worker
    _work_in_worker = work


def _work(item: object) -> Any:
    return _work_in_worker(item)
