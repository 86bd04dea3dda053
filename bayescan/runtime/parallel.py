"""Compiled kernels, and threads that never change an answer. Ctrl-C stops both."""

import contextvars
import gc
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from threadpoolctl import ThreadpoolController

from bayescan.runtime.compilation import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_KEEPING_NAN = {"reassoc", "contract", "nsz"}  # the liberties that a compiler may then take
_PATIENCE = 0.5  # seconds
_cancellations = contextvars.ContextVar[tuple[threading.Event, ...]]("cancellations", default=())
"""The cancellation event of each call of `in_order` that the current thread works for."""


class _Interrupts(threading.local):
    """A guard that delays Ctrl-C during a kernel, or a step of a thread pool.

    Numba runs Python code to convert arguments and results, and does not expect it to fail. A
    KeyboardInterrupt there becomes a SystemError, or a crash. One among a pool's locks becomes a
    RuntimeError, or leaves them locked.
    """

    handler: Any = None
    pressed: bool = False

    def held(self, call: Callable[[], Answer]) -> Answer:
        if self.handler is not None or threading.current_thread() is not threading.main_thread():
            return call()
        if not callable(handler := signal.getsignal(signal.SIGINT)):
            return call()
        try:
            signal.signal(signal.SIGINT, self._note)
            self.handler = handler
            return call()
        finally:
            self.handler = None
            signal.signal(signal.SIGINT, handler)
            self._deliver(handler)

    def deliver(self) -> None:
        """Act now on a press of Ctrl-C that was delayed."""
        self._deliver(self.handler)

    def _note(self, number: int, frame: Any) -> None:
        self.pressed = True

    def _deliver(self, handler: Any) -> None:
        if self.pressed:
            self.pressed = False
            handler(signal.SIGINT, None)


_interrupts = _Interrupts()


class _Kernel(CPUDispatcher):
    """A compiled kernel that Ctrl-C can stop. Calls between kernels bypass these methods."""

    long_running = False

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        call = partial(super().__call__, *arguments, **named)
        if threading.current_thread() is threading.main_thread():
            return _on_another_thread(call) if self.long_running else _interrupts.held(call)
        stop_if_cancelled()
        return call()

    def _compile_for_args(self, *arguments: Any, **named: Any) -> Any:
        """Compile on another thread, since it takes seconds and must not be cut short."""
        compiling = partial(super()._compile_for_args, *arguments, **named)
        return _on_another_thread(partial(_without_collecting, compiling))


def _without_collecting(call: Callable[[], Answer]) -> Answer:
    """Hold the garbage collector back. The compiler's many small objects would keep it busy."""
    if not gc.isenabled():
        return call()
    try:
        gc.disable()
        return call()
    finally:
        gc.enable()


def _on_another_thread(call: Callable[[], Answer]) -> Answer:
    (answer,) = in_order(lambda task: task(), [call], 1)
    return answer


def _compile(function: Function, fastmath: bool | set[str], **further: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = _Kernel(function, targetoptions=options | further | {"fastmath": fastmath})
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a cached kernel that releases the GIL and keeps NaN and infinity meaningful."""
    return _compile(function, _KEEPING_NAN)


def finite_kernel(function: Function) -> Function:
    """Compile a kernel that only ever meets finite numbers, so that its maxima vectorise."""
    return _compile(function, True)


def inner_kernel(function: Function) -> Function:
    """Compile a `kernel` that allocates nothing, and becomes part of those that call it.

    It counts no references to arrays, so its many short slices cost nothing.
    """
    return _compile(function, _KEEPING_NAN, forceinline=True, _nrt=False)


def long_running(compiled: Function) -> Function:
    """Mark a kernel whose one call may take seconds. Ctrl-C leaves it to end in the background."""
    cast(_Kernel, compiled).long_running = True
    return compiled


def available_threads() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    return ThreadpoolController()


_blas_lock, _blas_limits = threading.Lock(), list[Any]()


@contextmanager
def _changing_limits() -> Iterator[None]:
    """Take a turn at BLAS's limits, and then let another thread have one.

    threadpoolctl obeys the thread that last set a limit, and no other, until that thread leaves
    one of its `with` blocks. This block's own selection of libraries is empty.
    """
    with _blas_lock, _libraries().select().limit():
        yield


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: its rounding depends on how many it uses.

    Scans may overlap, as in a Dask worker. The limit that the first one set is the last to go.
    """
    with _changing_limits():
        _blas_limits.append(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _changing_limits():
            _blas_limits.pop().restore_original_limits()


def stop_if_cancelled() -> None:
    """End an item of `in_order` whose answer is no longer wanted. Every kernel begins with this."""
    if any(event.is_set() for event in _cancellations.get()):
        raise CancelledError


def side_by_side(
    beside: Callable[[], Item], here: Callable[[], Answer], threads: int
) -> tuple[Item, Answer]:
    """The answers of two pieces of work, which run at once if there are the threads.

    The second runs on the caller's thread, so that its warnings point at the user's line.
    """
    answers = list[Answer]()

    def tasks() -> Iterator[Callable[[], Item]]:
        yield beside
        answers.append(here())

    (first,) = in_order(lambda task: task(), tasks(), min(threads, 2))
    return first, answers[0]


def in_order(
    work: Callable[[Item], Answer], items: Iterable[Item], threads: int
) -> Generator[Answer, None, None]:
    """Yield work(item) in the items' order, with only a few items started ahead.

    The main thread only waits, so that it can answer Ctrl-C however long an item takes. After
    that, or an early stop, a running item ends at its next kernel. Keep each kernel's call short.
    With no threads the caller does the work, for items too short to be worth handing over.
    """
    if not threads or (threads == 1 and threading.current_thread() is not threading.main_thread()):
        yield from map(work, items)
        return
    pool, cancelled, ahead = ThreadPoolExecutor(threads), threading.Event(), threads * (threads > 1)
    started: deque[Future[Answer]] = deque()

    def run(item: Item) -> Answer:
        _cancellations.set((*_cancellations.get(), cancelled))
        return work(item)

    def start(item: Item) -> None:
        started.append(pool.submit(contextvars.copy_context().run, run, item))

    def first() -> Answer:
        # Each wait is short, since Ctrl-C is held back until it ends.
        while not _interrupts.held(lambda: wait([started[0]], _PATIENCE / 5).done):
            _interrupts.deliver()  # A kernel that is being compiled holds it back too.
        return _interrupts.held(started.popleft().result)

    def stop() -> None:
        nonlocal pool
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in started if future.running()], _PATIENCE)
        del pool  # Its finalisers would swallow a KeyboardInterrupt.

    try:
        for item in items:
            _interrupts.held(partial(start, item))
            if len(started) > ahead:
                yield first()
        while started:
            yield first()
    finally:
        _interrupts.held(stop)
