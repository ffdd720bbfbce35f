"""Reaching a Dask scheduler, or starting a cluster on this machine."""

import asyncio
import logging
import multiprocessing
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from loanhazard.errors import LoanHazardError
from loanhazard.execution import machine

CONNECT_SECONDS = 5
START_SECONDS = 120
STOP_SECONDS = 0.5
LOOPBACK = "127.0.0.1"

_LOCAL_CONFIG = {
    # Blocks are placed evenly, and a stolen task would drag its block to another worker.
    "distributed.scheduler.work-stealing": False,
    # Workers spill to disk near their limit. One that paused or died there would stall the work for ever.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.terminate": False,
    "distributed.worker.profile.enabled": False,
    # Dask would drop for good a worker that is still restarting 15 seconds after it died.
    "distributed.deploy.lost-worker-timeout": "365 days",
}


@contextmanager
def connect(scheduler: Any, workers: int, memory_limit: int) -> Iterator[Any]:
    """Yield a client of `scheduler`. A local cluster has `workers` processes that share `memory_limit`."""
    try:
        import distributed
    except ImportError as error:
        raise LoanHazardError(
            "A scheduler needs Dask, which is not installed. In a clone of loanhazard, run: "
            'pip install ".[cluster]". Or leave the scheduler out, to work on this machine\'s threads.'
        ) from error

    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
            if client.status != "running" or client.asynchronous:
                raise LoanHazardError("The Dask client is closed or asynchronous. Give a running, plain one.")
        elif isinstance(scheduler, str) and scheduler == "local":
            client = stack.enter_context(_local_cluster(workers, memory_limit))
        elif isinstance(scheduler, str) and re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}", scheduler):
            client = _open_client(scheduler)
            stack.callback(_close_quietly, client)
        else:
            raise LoanHazardError(
                f'scheduler cannot be {scheduler!r}. Give "local", an address with its port such as '
                '"tcp://127.0.0.1:8786", or a distributed.Client.'
            )
        _check_versions(client)
        yield client


def _open_client(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise LoanHazardError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address and that "
            '`dask scheduler` runs there, or use the scheduler "local".'
        ) from error


def _close_quietly(client: Any) -> None:
    """A client that has lost its scheduler logs a traceback as it closes, which would bury our message."""
    logger = logging.getLogger("distributed.client")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


def _installed_version() -> str:
    return sys.modules["loanhazard"].__version__


def _check_versions(client: Any) -> None:
    """Workers run their own copy of the code, so another version could quietly give other numbers."""
    ours = _installed_version()
    advice = f"Install loanhazard {ours} on the scheduler and on every worker."
    try:
        theirs = client.run(_installed_version)
    except (ImportError, AttributeError) as error:
        raise LoanHazardError(f"The Dask workers cannot import loanhazard: {error}. {advice}") from error
    for worker, version in theirs.items():
        if version != ours:
            raise LoanHazardError(f"The Dask worker {worker} has loanhazard {version}. {advice}")


@contextmanager
def _local_cluster(workers: int, memory_limit: int) -> Iterator[Any]:
    import dask
    import distributed

    unguarded = (
        'A script that uses the scheduler "local" must keep its work under `if __name__ == "__main__":`, '
        "because each worker process imports the script."
    )
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(unguarded)
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory("-loanhazard", dir=machine.spill_folder(), ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({**_LOCAL_CONFIG, "temporary-directory": folder}))
        try:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                memory_limit=memory_limit // workers,
                host=LOOPBACK,
                dashboard_address=None,
                # Dask serves its health pages even without a dashboard, by default on a fixed port.
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
                death_timeout=START_SECONDS,
            )
        except (OSError, RuntimeError) as error:
            raise LoanHazardError(f"The local cluster did not start: {error} {unguarded}") from error
        stack.callback(cluster.close)
        client = distributed.Client(cluster, set_as_default=False)
        stack.callback(client.close)
        stack.callback(cluster.sync, _stop_workers, cluster)
        yield client


async def _stop_workers(cluster: Any) -> None:
    """End our own worker processes soon: an orderly close waits for tasks that nobody wants any more."""
    closing = (nanny.close(timeout=STOP_SECONDS) for nanny in cluster.workers.values())
    # A failure here is left to the orderly close that follows.
    await asyncio.gather(*closing, return_exceptions=True)
