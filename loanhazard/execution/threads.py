"""One function over many items on this machine's threads, with the results in order."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from loanhazard.execution.settings import Resources, using

Result = TypeVar("Result")

# Items started but not yet handed over, for each thread: enough to ride out one slow partition.
LOOK_AHEAD = 2

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    # Finding the libraries takes milliseconds, so look again only when an import may have added one.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """Holds BLAS to one thread while any work runs. Its setting is the process's, so holders are counted."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders = 0
        self._limiter: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limiter = _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limiter.restore_original_limits()


# BLAS threads would fight ours for the cores, and their number changes the order of sums.
one_blas_thread = _BlasLimit().held


def ahead(started: Iterable[Result], count: int) -> Iterator[Result]:
    """The values of a lazy iterable, drawn `count` before they are needed."""
    source = iter(started)
    waiting = deque(islice(source, count))
    while waiting:
        waiting.extend(islice(source, 1))
        yield waiting.popleft()


class Pool:
    """Threads that outlast one map. New ones take milliseconds to spread over the cores, as does a pass."""

    def __init__(self) -> None:
        self._executors: dict[int, ThreadPoolExecutor] = {}

    def of(self, threads: int) -> ThreadPoolExecutor:
        """The executor with this many threads."""
        if threads not in self._executors:
            self._executors[threads] = ThreadPoolExecutor(threads, thread_name_prefix="loanhazard")
        return self._executors[threads]

    def close(self) -> None:
        """End the threads, once they have finished the items in hand."""
        while self._executors:
            self._executors.popitem()[1].shutdown(cancel_futures=True)


def map_on_threads(
    function: Callable[[Any], Result], items: Sequence[Any], settings: Resources, pool: Pool | None = None
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` in order. Maps made inside `function` stay on its thread."""
    threads = min(settings.affordable_threads, len(items))
    with one_blas_thread(), closing(Pool()) as own:
        if threads > 1:
            yield from _map_on_pool(function, items, settings, threads, pool or own)
            return
        abandoned = _abandoned.get()
        for item in items:
            if abandoned is not None and abandoned.is_set():
                raise CancelledError
            yield function(item)


def _map_on_pool(
    function: Callable[[Any], Result], items: Sequence[Any], settings: Resources, threads: int, pool: Pool
) -> Iterator[Result]:
    inner = replace(settings, threads=1)
    abandoned = threading.Event()

    def run(item: Any) -> Result:
        _abandoned.set(abandoned)
        with using(inner):
            return function(item)

    unfinished: set[Future[Result]] = set()

    def start(item: Any) -> Future[Result]:
        unfinished.add(future := pool.of(threads).submit(run, item))
        return future

    try:
        for future in ahead(map(start, items), LOOK_AHEAD * threads):
            yield future.result()
            unfinished.remove(future)
    finally:
        abandoned.set()
        wait([future for future in unfinished if not future.cancel()])
