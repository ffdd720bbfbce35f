"""Running one function over many partitions, once or again and again."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

from loanhazard import progress
from loanhazard.execution import cluster
from loanhazard.execution.settings import current_settings
from loanhazard.execution.spill import BlockStore
from loanhazard.execution.threads import Pool, map_on_threads

Item = TypeVar("Item")
Block = TypeVar("Block")
Result = TypeVar("Result")


def map_items(
    function: Callable[..., Result], items: Sequence[Item], *arguments: Any, task: str | None = None
) -> Iterator[Result]:
    """Yield ``function(item, *arguments)`` for each item, in order, under the `compute` settings in force.

    Only a few items are worked on ahead of the one last taken, so memory does not grow with their number.
    `task` names the work for progress.
    """
    settings = current_settings()
    if settings.client is None:
        results = map_on_threads(lambda item: function(item, *arguments), items, settings)
    else:
        results = cluster.map_on_cluster(settings.client, function, items, arguments)
    return _reported(results, task, len(items))


def _reported(results: Generator[Result, None, None], task: str | None, total: int) -> Iterator[Result]:
    with closing(results):
        if task is not None:
            progress.report(task, 0, total)
        for done, result in enumerate(results, start=1):
            if task is not None:
                progress.report(task, done, total)
            yield result


class Workset(Generic[Block]):
    """Blocks that are built once, one for each item, and visited many times, as in a Newton fit.

    A block may be in memory, on disk or on a worker, so it must be picklable and must not be changed.
    Use a workset in a ``with`` block, which gives its memory and disk back.
    """

    def __init__(
        self, build: Callable[..., Block], items: Sequence[Item], *arguments: Any, task: str | None = None
    ) -> None:
        settings = current_settings()
        self._client = settings.client
        self._store = BlockStore(settings.memory_limit)
        self._pool = Pool()
        if self._client is None:
            built = map_on_threads(
                lambda item: self._store.keep(build(item, *arguments)), items, settings, self._pool
            )
        else:
            built = cluster.build_on_cluster(self._client, build, items, arguments)
        try:
            self._kept: list[Any] | None = list(_reported(built, task, len(items)))
        except BaseException:
            self.close()
            raise

    def map(
        self, function: Callable[..., Result], *arguments: Any, task: str | None = None
    ) -> Iterator[Result]:
        """Yield ``function(block, *arguments)`` for each block, in order."""
        if self._kept is None:
            raise RuntimeError("The workset is closed: its blocks are gone.")
        if self._client is None:
            here = replace(current_settings(), scheduler=None, client=None)
            fetch = self._store.fetch
            results = map_on_threads(
                lambda kept: function(fetch(kept), *arguments), self._kept, here, self._pool
            )
        else:
            results = cluster.visit_on_cluster(self._client, function, self._kept, arguments)
        return _reported(results, task, len(self._kept))

    @property
    def bytes_on_disk(self) -> int:
        """What did not fit in this process's memory limit."""
        return self._store.bytes_on_disk

    def close(self) -> None:
        """Drop the blocks."""
        self._kept = None
        self._pool.close()
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
