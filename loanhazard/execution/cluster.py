"""Work on Dask workers. Every task can be run again from its recipe, so a lost worker costs only time."""

import asyncio
import pickle
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import Any

from loanhazard.errors import LoanHazardError
from loanhazard.execution.settings import current_settings, using
from loanhazard.execution.spill import size_of
from loanhazard.execution.threads import ahead, one_blas_thread

# A cluster that grows on demand, or restarts a worker, is briefly without any.
NO_WORKER_SECONDS = 30.0
POLL_SECONDS = 0.5
# Tasks in flight for each worker thread: more than on threads, to hide the trips over the network.
LOOK_AHEAD = 8
# Larger arguments go to each worker once, not with each task.
LARGEST_INLINE_CALL = 50_000
_PREFIX = "loanhazard"


class _Held:
    """A block on a worker. Dask reads its size to decide what to spill, and does not look inside."""

    def __init__(self, block: Any) -> None:
        self.block = block
        self.size = size_of(block)

    def __sizeof__(self) -> int:
        return self.size


def _call(call: bytes, item: Any) -> Any:
    function, arguments = pickle.loads(call)
    with using(replace(current_settings(), threads=1)), one_blas_thread():
        return function(item, *arguments)


def _run(call: bytes, item: bytes) -> bytes:
    return _pack(_call(call, pickle.loads(item)))


def _build(call: bytes, item: bytes) -> _Held:
    return _Held(_call(call, pickle.loads(item)))


def _visit(call: bytes, held: _Held) -> bytes:
    return _pack(_call(call, held.block))


def _pack(value: Any) -> bytes:
    # As bytes, a tuple or a list is not mistaken for a task, and the scheduler need not unpack loan tables.
    import cloudpickle

    return cloudpickle.dumps(value, protocol=5)


def map_on_cluster(
    client: Any, function: Callable[..., Any], items: Sequence[Any], arguments: tuple[Any, ...]
) -> Generator[Any, None, None]:
    """Yield ``function(item, *arguments)`` in order, each computed on a worker."""
    with _explained(client):
        for future in _finished(client, _run, map(_pack, items), function, arguments):
            yield _fetched(client, future)


def build_on_cluster(
    client: Any, build: Callable[..., Any], items: Sequence[Any], arguments: tuple[Any, ...]
) -> Generator[Any, None, None]:
    """Yield a future for each item's block, which stays on its worker while the future is kept."""
    with _explained(client):
        yield from _finished(client, _build, map(_pack, items), build, arguments)


def visit_on_cluster(
    client: Any, function: Callable[..., Any], blocks: Sequence[Any], arguments: tuple[Any, ...]
) -> Generator[Any, None, None]:
    """Yield ``function(block, *arguments)`` in order, each computed where its block is."""
    with _explained(client):
        holders = client.who_has(list(blocks)) if blocks else {}
        places = [list(holders.get(block.key, ())) or None for block in blocks]
        for future in _finished(client, _visit, blocks, function, arguments, places):
            yield _fetched(client, future)


def _finished(
    client: Any,
    task: Callable[..., Any],
    inputs: Iterable[Any],
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    places: Iterable[Any] | None = None,
) -> Iterator[Any]:
    """Yield the future of `task` on each input once it has succeeded. Without `places`, spread evenly."""
    slots = [worker for worker, threads in sorted(_workers(client).items()) for _ in range(threads)]
    call = _pack((function, arguments))
    shared = call if len(call) <= LARGEST_INLINE_CALL else _submit(client, None, bytes, call)
    started = (
        _submit(client, place, task, shared, value)
        for value, place in zip(inputs, cycle(slots) if places is None else places, strict=False)
    )
    for future in ahead(started, LOOK_AHEAD * len(slots)):
        _wait(client, future)
        if future.status in ("error", "cancelled"):
            future.result()
        yield future


def _submit(client: Any, place: Any, task: Callable[..., Any], *arguments: Any) -> Any:
    import dask

    # A partition in memory travels inside its task, so that the scheduler can send it again.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return client.submit(
            task,
            *arguments,
            key=f"{_PREFIX}{task.__name__}-{uuid.uuid4().hex}",
            workers=place,
            allow_other_workers=place is not None,
        )


def _workers(client: Any) -> dict[str, int]:
    """Each worker's threads, once there is a worker."""
    deadline = time.monotonic() + NO_WORKER_SECONDS
    while not (workers := client.nthreads()):
        if time.monotonic() > deadline:
            raise LoanHazardError(
                f"The Dask scheduler has had no worker for {NO_WORKER_SECONDS:g} seconds. "
                f"Start some with `dask worker {client.scheduler.address}`, then run again."
            )
        time.sleep(POLL_SECONDS / 5)
    return workers


def _wait(client: Any, future: Any) -> None:
    # In short waits, so that Ctrl-C is heard, and a cluster that has lost every worker is noticed.
    while future.status in ("pending", "lost"):
        try:
            future.exception(timeout=POLL_SECONDS)
        except TimeoutError:
            _check_on(client)


def _fetched(client: Any, future: Any) -> Any:
    """A finished task's result. Its worker may yet die, and the task is then watched as it runs again."""
    # A timeout on the transfer itself would start a slow one anew each time.
    transfer = asyncio.run_coroutine_threadsafe(
        client.gather(future, asynchronous=True), client.loop.asyncio_loop
    )
    try:
        while not wait([transfer], POLL_SECONDS).done:
            _check_on(client)
        result = pickle.loads(transfer.result())
        # A wait that timed out leaves a traceback which holds the future, and so its result on the worker.
        future.release()
        return result
    finally:
        transfer.cancel()


def _check_on(client: Any) -> None:
    _workers(client)
    client.run_on_scheduler(_release_stranded)


def _release_stranded(dask_scheduler: Any) -> None:
    """Let any worker run our tasks that are waiting for a dead one.

    A task that prefers a dead worker goes to another, unless the cluster had none just then: when a worker
    joins later, Dask takes the preference for a demand, and the task would wait for ever.
    """
    stranded = [task for task in dask_scheduler.unrunnable if str(task.key).startswith(_PREFIX)]
    if stranded and dask_scheduler.running:
        dask_scheduler.set_restrictions({task.key: [] for task in stranded})
        dask_scheduler.transitions({task.key: "processing" for task in stranded}, f"{_PREFIX}-release")


@contextmanager
def _explained(client: Any) -> Iterator[None]:
    """Turn the cluster's own failures into messages. An error in the work itself passes unchanged."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    lost = LoanHazardError(
        "The connection to the Dask scheduler was lost, or the scheduler cancelled the work. "
        "Check that it still runs, then run again."
    )
    if client.status != "running":
        raise lost
    try:
        yield
    except KilledWorker as error:
        raise LoanHazardError(
            "One partition brought down several Dask workers in turn, most likely for want of memory. "
            "Give each worker more memory or fewer threads."
        ) from error
    except LoanHazardError:
        raise
    except Exception as error:
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            raise lost from error
        raise
