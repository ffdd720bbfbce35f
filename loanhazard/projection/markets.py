"""The market that loans meet along a batch of paths, in the model's periods."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.features.feature import Signal
from loanhazard.numerics.vectors.symbols import Input
from loanhazard.simulation.economy import history
from loanhazard.simulation.economy.paths import BATCH_PATHS, PathBatch, Paths

_FEW_PATHS = 32


class Surroundings(NamedTuple):
    """Which paths a loan lives on: its regions, with "" for the nation, and its rate's quoted term."""

    house_region: str
    unemployment_region: str
    quoted_term: int


# A tape's columns for them. The engine's own columns begin with an underscore.
SURROUNDINGS = tuple(f"_{name}" for name in Surroundings._fields)


class AtStart(NamedTuple):
    """A signal that is held at its first value."""

    signal: Signal


def series_of(batch: PathBatch, name: str, where: str | int | None) -> Floats:
    """A batch's series by name, for a region or a quoted term. The short rate has neither."""
    return np.asarray(
        batch.short_rate() if name == "short_rate" else getattr(batch, name)(where), dtype=float
    )


def _past(paths: Paths, series: str, where: str | int | None, months: int) -> Floats:
    """A series in the `months` before the start, on the paths' scale. It is NaN where it is not known."""
    if (economy := paths.economy) is None:
        return np.full(months, np.nan)
    market = history.held_until(economy.market, economy.start_month)
    until_start = np.arange(economy.start_month - months, economy.start_month + 1)
    if isinstance(where, int):
        return history.values_at(market.mortgage_rates[where], until_start)[0, :-1]
    is_index = series == "house_prices"
    values = history.of_region(history.chains(market)[series], where, until_start, index=is_index)
    return values[:-1] / (values[-1] if is_index else 1.0)


class Markets:
    """One batch of paths, from path `first`. Loans come sorted by region, so a large batch keeps only one."""

    def __init__(self, paths: Paths, first: int, periods: int, periods_per_year: int) -> None:
        self.paths, self.count = paths, min(BATCH_PATHS, paths.count - first)
        self.stride = paths.periods_per_year // periods_per_year
        self.batch = paths.batch(first, self.count, (periods - 1) * self.stride + 1)
        self._known: dict[object, tuple[object, Floats]] = {}

    def _kept(self, key: object, where: str | int | None, compute: Callable[[], Floats]) -> Floats:
        slot = key, where if isinstance(where, int) or self.count <= _FEW_PATHS else None
        if slot not in self._known or self._known[slot][0] != where:
            self._known[slot] = where, compute()
        return self._known[slot][1]

    def _series(self, name: str, where: str | int | None) -> Floats:
        return self._kept(name, where, partial(series_of, self.batch, name, where))

    def _signal(self, signal: Signal, where: str | int | None) -> Floats:
        values, per_year = self._series(signal.series, where), self.paths.periods_per_year
        if signal.formula is None:
            return values[:: self.stride]
        month = np.arange(0, len(values), self.stride) * 12 // per_year
        if per_year != 12:
            values = values[np.minimum(-(-np.arange(month[-1] + 1) * per_year // 12), len(values) - 1)]
        past = _past(self.paths, signal.series, where, signal.lookback)
        # Before its history begins, and across a gap, a series is taken to have been level.
        whole = np.empty((signal.lookback + len(values), values.shape[1]))
        whole[signal.lookback :] = values
        for earlier in reversed(range(signal.lookback)):
            whole[earlier] = whole[earlier + 1] if np.isnan(past[earlier]) else past[earlier]
        return signal.formula(whole)[month]

    def values(self, wanted: Input, around: Surroundings) -> Floats:
        """An input of the engine's program, of shape (periods, paths), for loans in these surroundings."""
        signal = wanted.key.signal if isinstance(wanted.key, AtStart) else wanted.key
        assert isinstance(signal, Signal)
        where = {
            "house_prices": around.house_region or None,
            "unemployment": around.unemployment_region or None,
            "mortgage_rate": int(around.quoted_term),
        }.get(signal.series)

        def compute() -> Floats:
            values = self._signal(signal, where)
            held = isinstance(wanted.key, AtStart)
            return wanted.of(np.broadcast_to(values[:1], values.shape) if held else values)

        return self._kept(wanted, where, compute)
