"""Running long jobs here, on local processes or on Dask, so that one's failure costs no other."""

import ctypes
import os
import platform
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_OWN_WORK = list[Callable[[Any], Any]]()  # in a worker process
_MALLOC_LIMITS = {-3: 2**25, -1: 2**26}  # in bytes: M_MMAP_THRESHOLD, and M_TRIM_THRESHOLD
_POLL = 0.1  # seconds; Windows cannot interrupt a wait


class WorkerLost(RuntimeError):
    """The process that ran a job ended without an answer."""

    def __str__(self) -> str:
        return "Its process was killed, most likely for lack of memory. Run fewer at a time."


def as_finished(
    work: Callable[[Item], Answer], items: Iterable[Item], processes: int = 1, client: Any = None
) -> Generator[tuple[int, Answer | Exception], None, None]:
    """Yield each item's number with work(item), or with the exception that ended it.

    A worker gets `work` once, so that whatever it prepares serves all of that worker's items.
    Closing the generator, as Ctrl-C does, stops the work that is left.
    """
    if client is not None:
        yield from _on_dask(work, items, client)
    elif processes > 1:
        yield from _on_processes(work, items, processes)
    else:
        for number, item in enumerate(items):
            try:
                answer: Answer | Exception = work(item)
            except Exception as error:
                answer = error
            yield number, answer


def _on_processes(
    work: Callable[[Item], Answer], items: Iterable[Item], processes: int
) -> Generator[tuple[int, Answer | Exception], None, None]:
    """Run the items on local processes, each in its own pool: one that dies breaks its pool."""
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    waiting, pools = enumerate(items), []
    running: dict[Future[Answer], tuple[int, Any]] = {}

    def start_next(pool: Any) -> None:
        if (entry := next(waiting, None)) is None:
            return
        if pool is None:
            pools.append(pool := ProcessPoolExecutor(1, initializer=_take_on, initargs=(work,)))
        running[pool.submit(_do_own_work, entry[1])] = entry[0], pool

    try:
        for _ in range(processes):
            start_next(None)
        while running:
            for future in wait(running, _POLL, FIRST_COMPLETED).done:
                (number, pool), error = running.pop(future), future.exception()
                if isinstance(error, BrokenProcessPool):
                    error, pool = WorkerLost(), None
                yield number, error if isinstance(error, Exception) else future.result()
                start_next(pool)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _take_on(work: Callable[[Any], Any]) -> None:
    _OWN_WORK.append(work)


def _do_own_work(item: Any) -> Any:
    return _OWN_WORK[-1](item)


def _do_on_dask(work: Callable[[Item], Answer], item: Item) -> Answer:
    _restore_malloc()
    return work(item)


@cache
def _restore_malloc() -> None:
    """Give a worker the memory limits that glibc would reach if left alone.

    Dask fixes them so low that each temporary array is new memory, which halves a scan's speed.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        for setting in _MALLOC_LIMITS.items():
            ctypes.CDLL(None).mallopt(*setting)


def _on_dask(
    work: Callable[[Item], Answer], items: Iterable[Item], client: Any
) -> Generator[tuple[int, Answer | Exception], None, None]:
    from distributed import KilledWorker, as_completed

    numbers, shared = {}, client.submit(lambda: work, pure=False)
    try:
        for number, item in enumerate(items):
            numbers[client.submit(_do_on_dask, shared, item, pure=False)] = number
        for future in as_completed(list(numbers), loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:
                answer = WorkerLost() if isinstance(error, KilledWorker) else error
            yield numbers.pop(future), answer
            future.release()
    finally:
        client.cancel(list(numbers))
