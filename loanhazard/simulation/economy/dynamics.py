"""How the economy moves from quarter to quarter, and the random paths that follow from it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.numerics.compiling import kernel
from loanhazard.simulation.economy.batch import BATCH_PATHS, PathBatch
from loanhazard.simulation.economy.parameters import quarterly_persistence, shock_loadings
from loanhazard.simulation.economy.state import EconomyState


@kernel()
def autoregression(shocks: Floats, persistence: float, first: float) -> Floats:
    """`first`, and then each row as `persistence` times the row before plus a row of `shocks`."""
    values = np.full((shocks.shape[0] + 1, shocks.shape[1]), first)
    for step in range(shocks.shape[0]):
        for path in range(shocks.shape[1]):
            values[step + 1, path] = persistence * values[step, path] + shocks[step, path]
    return values


def change_variances(momentum: float, persistence: float, horizons: list[int]) -> Floats:
    """The variance of a log index's change over each number of quarters, for shocks of variance 1.

    Its growth carries on by `momentum`, and `persistence` of its level is left after each quarter.
    """
    growth = momentum ** np.arange(800.0)[:, None]
    response = autoregression(growth, float(persistence), 0.0)[1:, 0]
    earlier = [np.concatenate([np.zeros(horizon), response[:-horizon]]) for horizon in horizons]
    return np.array([np.sum((response - lagged) ** 2) for lagged in earlier])


def _straight(quarterly: Floats, steps: int) -> Floats:
    share = np.arange(3)[:, None] / 3
    filled = quarterly[:-1, None] + share * np.diff(quarterly, axis=0)[:, None]
    return filled.reshape(-1, quarterly.shape[1])[:steps]


def _monthly(log_quarterly: Floats, steps: int) -> Floats:
    # Log-linear between quarters, as the history that the hazards were fitted on is.
    return np.exp(_straight(log_quarterly, steps))


@dataclass(frozen=True, eq=False)
class SimulatedBatch(PathBatch):
    """The first `count` paths of batch `number`, for `steps` months."""

    economy: EconomyState
    seed: int
    antithetic: bool
    number: int
    count: int
    steps: int

    def _draws(self, stream: str) -> Floats:
        # A stream is seeded by its name, so a region's paths do not depend on which others are priced.
        name = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8], "little")
        generator = np.random.default_rng([self.seed, self.number, name])
        width = BATCH_PATHS // 2 if self.antithetic else BATCH_PATHS
        draws = generator.standard_normal((-(-self.steps // 3), width))
        if self.antithetic:
            draws = draws[:, : self.count // 2]
            return np.stack([draws, -draws], axis=2).reshape(len(draws), -1)
        return np.ascontiguousarray(draws[:, : self.count])

    @cached_property
    def _shocks(self) -> list[Floats]:
        draws = [self._draws(name) for name in ("house_prices", "mortgage_rate", "unemployment")]
        return [a * draws[0] + b * draws[1] + c * draws[2] for a, b, c in shock_loadings(self.economy.values)]

    @cached_property
    def _unusual_growth(self) -> Floats:
        values = self.economy.values
        if "house_price_drift" not in values:
            return np.zeros_like(self._shocks[0])
        momentum = values["house_price_momentum"]
        size = values["house_price_volatility"] / np.sqrt(change_variances(momentum, 1, [4])[0])
        recent = (values["house_price_recent_growth"] - values["house_price_drift"]) / 4
        return autoregression(size * self._shocks[0], momentum, recent)[1:]

    def _gap(self, region: str | None) -> Floats:
        """A region's log index less the nation's, from zero at the start."""
        values, own = self.economy.values, self.economy.house_regions.get(region or "")
        if own is None:
            return np.zeros((len(self._shocks[0]) + 1, self.count))
        momentum, persistence = (
            values["regional_momentum"],
            quarterly_persistence(values["regional_reversion"]),
        )
        size = values["regional_volatility"] / np.sqrt(change_variances(momentum, persistence, [4])[0])
        local = np.sqrt(1 - own.correlation**2) * self._draws(f"house_prices {region}")
        shocks = size * own.scale * (own.correlation * self._shocks[0] + local)
        return autoregression(autoregression(shocks, momentum, own.recent_gap / 4)[1:], persistence, 0.0)

    def _reverting(self, name: str, shocks: Floats, first: float, driver: Floats | None = None) -> Floats:
        values = self.economy.values
        moves = values[f"{name}_volatility"] / 2 * shocks
        if driver is not None:
            moves += values.get(f"{name}_sensitivity", 0.0) * driver
        return autoregression(moves, quarterly_persistence(values[f"{name}_reversion"]), first)

    def house_prices(self, region: str | None) -> Floats:
        growth = self.economy.values["house_price_drift"] / 4 + self._unusual_growth
        return _monthly(autoregression(growth, 1.0, 0.0) + self._gap(region), self.steps)

    def mortgage_rate(self, term: int) -> Floats:
        rates = self.economy.start_rates
        first = np.log(rates[max(rates)] / self.economy.values["mortgage_rate_mean"])
        return rates[term] * _monthly(
            self._reverting("mortgage_rate", self._shocks[1], first) - first, self.steps
        )

    def short_rate(self) -> Floats | None:
        economy = self.economy
        if economy.start_short_rate is None:
            return None
        term, mean = max(economy.start_rates), economy.values["short_spread_mean"]
        first = economy.start_rates[term] - economy.start_short_rate - mean
        spread = mean + _straight(
            self._reverting("short_spread", self._draws("short_rate"), first), self.steps
        )
        return np.maximum(self.mortgage_rate(term) - spread, min(economy.start_short_rate, 0.0))

    def unemployment(self, region: str | None) -> Floats:
        economy = self.economy
        mean = np.log(economy.values["unemployment_mean"])
        start = np.log(economy.start_unemployment)
        level = mean + self._reverting("unemployment", self._shocks[2], start - mean, self._unusual_growth)
        own = economy.unemployment_regions.get(region or "")
        if own is not None:
            first = np.log(own.start) - start - own.usual_gap
            shocks, growth_gap = self._draws(f"unemployment {region}"), np.diff(self._gap(region), axis=0)
            level += own.usual_gap + self._reverting("regional_unemployment", shocks, first, growth_gap)
        return np.minimum(_monthly(level, self.steps), 100.0)
