"""Leaving out the features that a model does not read, before rows are copied."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition, with_columns
from loanhazard.features.bands import SUFFIX


def _without(partition: Partition, names: Collection[str]) -> Partition:
    return replace(partition, periods=with_columns(partition.periods, {}, names))


def without_unread(panel: Panel, columns: Iterable[str | None], also: Collection[str] = ()) -> Panel:
    """The panel less those of its moving market features, their bands and `also` that `columns` do not need.

    Nothing is copied, and the recipe stays whole, so a fit to the result is the fit to `panel`.
    """
    read = {name.lower().strip().removesuffix(SUFFIX) for name in columns if name}
    made = panel.recipe.get("market", {}).get("columns", ())
    unread = {*also, *(name + suffix for name in made for suffix in ("", SUFFIX))} & set(panel.moving_columns)
    unread = {name for name in unread if name.lower().removesuffix(SUFFIX) not in read}
    return panel.transform(_without, unread) if unread else panel


def only_read(panel: Panel, columns: Iterable[str | None]) -> Panel:
    """`without_unread`, for fits and scores alone. They need no balance either, unless it is a covariate."""
    return without_unread(panel, columns, also=["balance"])
