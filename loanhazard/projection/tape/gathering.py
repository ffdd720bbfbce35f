"""Working on several partitions at once, when only a small part of each is needed."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from loanhazard.datasets.panel import Panel, Source, join_partitions, load_source
from loanhazard.datasets.partition import Partition
from loanhazard.execution import map_items

Result = TypeVar("Result")

MOST_TOGETHER = 8
FEWEST_TASKS = 4


class Gathered(NamedTuple, Generic[Result]):
    """The result for some partitions, the loans that were left out of it, and the rows that they had."""

    result: Result
    left_out: int
    rows: int


def _gathered(
    sources: Sequence[Source], slim: Callable[..., Partition], work: Callable[..., Result], *arguments: Any
) -> Gathered[Result]:
    parts: list[Partition] = []
    left_out = rows = 0
    for partition in map(load_source, sources):
        if parts and not len(partition.loans):
            continue
        parts.append(slim(partition, arguments[0]))
        left_out += len(partition.loans) - len(parts[-1].loans)
        rows += len(partition.periods)
    parts = [part for part in parts if len(part.loans)] or parts[:1]
    return Gathered(work(parts[0] if len(parts) == 1 else join_partitions(parts), *arguments), left_out, rows)


def map_gathered(
    panel: Panel, slim: Callable[..., Partition], work: Callable[..., Result], *arguments: Any, task: str
) -> Iterator[Gathered[Result]]:
    """Yield ``work(gathered, *arguments)`` for each gathered partition.

    Each gathered partition joins ``slim(partition, arguments[0])`` of several. Making a tape takes many small
    steps in pandas, whose cost goes by the number of tables and hardly by their size.
    """
    size = min(max(len(panel.sources) // FEWEST_TASKS, 1), MOST_TOGETHER)
    groups = [panel.sources[first : first + size] for first in range(0, len(panel.sources), size)]
    return map_items(_gathered, groups, slim, work, *arguments, task=task)
