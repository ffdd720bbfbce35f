"""Estimating the economy's parameters from market history."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.market.history import NATIONAL, Market, month_label
from loanhazard.errors import LoanHazardError, warn
from loanhazard.notes import Level, Note, at_level, caution, note
from loanhazard.simulation.economy import history
from loanhazard.simulation.economy.dynamics import change_variances
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.parameters import CORRELATIONS, quarterly_persistence
from loanhazard.simulation.economy.state import HouseRegion, UnemploymentRegion

# Before 1990, inflation drove house prices and rates to levels that say little about a new loan's life.
USUAL_FIRST_MONTH = (1990 - 1970) * 12
FEWEST_QUARTERS, ENOUGH_QUARTERS = 12, 60
# A few decades cannot tell slow reversion from none, and none would let a series wander without bound.
LEAST_REVERSION = 0.05
OUTLIER_DEVIATIONS = 6.0
# Round figures for the 30-year rate over the 3-month Treasury rate in the United States since 1990.
USUAL_SPREAD = {"short_spread_mean": 3.3, "short_spread_reversion": 0.2, "short_spread_volatility": 0.9}

_WINDOW = (
    "Paths start in {start}. The economy is calibrated on quarterly history from {first} to {last}, with no "
    "risk premium."
)
_SHORT = (
    "The {subject} parameters rest on {years:.0f} years of history, which may hold no whole cycle. Give a "
    "longer history, or override them."
)
_LEAPS = (
    "Unemployment's dynamics leave out {leaps} quarterly leaps of more than {deviations:g} robust standard "
    "deviations."
)
_UNUSED = "The short rate is not simulated: that needs a mortgage rate, and a value by the start."
_USUAL = (
    "The short rate has {years:.0f} years of history beside the mortgage rate, so their spread takes default "
    "parameters. Give 15 years, or override them."
)
_AVERAGED = "With no national series, the plain mean of the regions serves for {series:list}."
_HELD = "The {subject} history ends in {end}, and is held there until the start."


@dataclass
class _Estimates:
    values: dict[str, float] = field(default_factory=dict)
    shocks: dict[int, Floats] = field(default_factory=dict)
    house_regions: dict[str, HouseRegion] = field(default_factory=dict)
    unemployment_regions: dict[str, UnemploymentRegion] = field(default_factory=dict)
    growth_gaps: dict[str, Floats] = field(default_factory=dict)
    assumed: set[str] = field(default_factory=set)
    unusual_growth: Floats | None = None
    notes: list[Note] = field(default_factory=list)


def _mean(values: Floats, axis: int | None = None) -> Floats:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis=axis) / known.sum(axis=axis)


def _changes(level: Floats, quarters: int) -> Floats:
    return level[..., quarters:] - level[..., :-quarters]


def _yearly_sums(shocks: Floats) -> Floats:
    # Sums over a year keep the effect of shocks that come in runs, and lose that of the seasons.
    return np.lib.stride_tricks.sliding_window_view(shocks, 4, axis=-1).sum(axis=-1)


def _correlation(first: Floats, second: Floats) -> float:
    known = np.isfinite(first + second)
    if known.sum() < FEWEST_QUARTERS or min(first[known].std(), second[known].std()) < 1e-9:
        return 0.0
    return float(np.corrcoef(first[known], second[known])[0, 1])


def _horizons(quarters: int, longest: int) -> list[int]:
    return [4, 8] + [horizon for horizon in (12, 20, 28, 40) if horizon <= min(longest, quarters // 3)]


def _match_variances(
    variances: Floats, horizons: list[int], *, reverting: bool
) -> tuple[float, float, float]:
    """The momentum, reversion and yearly volatility whose changes vary most like history's, by horizon.

    Matching changes over years, and not quarter on quarter, leaves seasons and measurement noise aside.
    """
    from scipy.optimize import least_squares

    if variances.min() < 1e-16:
        return 0.0, LEAST_REVERSION, 0.0

    def model(point: Floats) -> Floats:
        persistence = quarterly_persistence(point[1]) if reverting else 1.0
        return change_variances(point[0], persistence, horizons)

    def misfit(point: Floats) -> Floats:
        ratio = np.log(variances / model(point))
        return ratio - ratio.mean()

    size = 2 if reverting else 1
    bounds = ([0.0, LEAST_REVERSION][:size], [0.95, 0.9][:size])
    point = least_squares(misfit, [0.5, 0.1][:size], bounds=bounds).x
    yearly = model(point)[0] * np.exp(np.log(variances / model(point)).mean())
    return float(point[0]), float(point[-1]), float(np.sqrt(yearly))


def _last_year(level: Floats) -> Floats:
    yearly = np.atleast_2d(_changes(level, 4))
    last = np.flatnonzero(np.isfinite(yearly).any(axis=0))
    return np.nan_to_num(yearly[:, last[-1]]) if len(last) else np.zeros(len(yearly))


def _house_prices(found: _Estimates, chain: history.Chain, points: Ints) -> None:
    level = np.log(history.national(chain, points, index=True))
    drift = float(_mean(np.diff(level)))
    horizons = _horizons(int(np.isfinite(level).sum()), longest=20)
    variances = np.array([_mean((_changes(level, span) - span * drift) ** 2) for span in horizons])
    momentum, _, volatility = _match_variances(variances, horizons, reverting=False)
    found.values |= {
        "house_price_drift": 4 * drift,
        "house_price_volatility": volatility,
        "house_price_momentum": momentum,
        "house_price_recent_growth": float(_last_year(level)[0]),
    }
    found.unusual_growth = growth = np.diff(level) - drift
    found.shocks[0] = growth - momentum * np.concatenate([[np.nan], growth[:-1]])

    keys, values = history.regional(chain, points)
    gaps = np.log(values) - level
    if not np.isfinite(_changes(gaps, 8)).any():
        return
    horizons = [span for span in _horizons(len(level), 40) if np.isfinite(_changes(gaps, span)).any()]
    squares = np.array([_mean(_changes(gaps, span) ** 2, axis=1) for span in horizons])
    pooled = _mean(squares, axis=1)
    momentum, reversion, volatility = _match_variances(pooled, horizons, reverting=True)
    found.values |= {
        "regional_volatility": volatility,
        "regional_momentum": momentum,
        "regional_reversion": reversion,
    }
    scales = np.sqrt(_mean(squares / np.maximum(pooled, 1e-300)[:, None], axis=0))
    for key, gap, scale, recent in zip(keys, gaps, scales, _last_year(gaps), strict=True):
        own_scale = float(scale) if np.isfinite(gap).sum() >= 2 * FEWEST_QUARTERS and volatility else 1.0
        correlation = _correlation(_changes(gap, 4), _changes(level, 4))
        found.house_regions[key] = HouseRegion(own_scale, correlation, float(recent))
        found.growth_gaps[key] = np.diff(gap)


def _reverting(found: _Estimates, name: str, gaps: Floats, driver: Floats | None = None) -> Floats:
    """Regress each quarter's gap to the mean on the one before, and on `driver`. Returns the shocks."""
    before, after = gaps[..., :-1], gaps[..., 1:]
    moves = after - before
    pushed = np.zeros_like(before) if driver is None else np.nan_to_num(driver)
    usable = np.isfinite(moves)
    # One leap such as 2020's, and the fall back from it, would pass for fast reversion and wild shocks.
    spread = 1.4826 * np.median(np.abs(moves[usable] - np.median(moves[usable])))
    leaps = np.abs(np.nan_to_num(moves)) > OUTLIER_DEVIATIONS * spread
    if "unemployment" in name and 0 < leaps.sum() <= 0.05 * usable.sum():
        usable &= ~leaps
        if gaps.ndim == 1:
            found.notes.append(
                note("unemployment_leaps", _LEAPS, leaps=int(leaps.sum()), deviations=OUTLIER_DEVIATIONS)
            )
    design = np.column_stack([before[usable], pushed[usable]])
    persistence = np.linalg.lstsq(design, after[usable], rcond=None)[0][0]
    persistence = float(np.clip(persistence, 0, quarterly_persistence(LEAST_REVERSION)))
    rest = np.where(usable, after - persistence * before, np.nan)
    sensitivity = float(np.linalg.lstsq(design[:, 1:], rest[usable], rcond=1e-9)[0][0])
    if driver is not None:
        sensitivity = sensitivity if np.abs(pushed).max() > 1e-9 else 0.0
        found.values[f"{name}_sensitivity"] = sensitivity
    shocks = rest - sensitivity * pushed
    found.values[f"{name}_reversion"] = 1 - persistence**4
    found.values[f"{name}_volatility"] = float(np.sqrt(np.nan_to_num(_mean(_yearly_sums(shocks) ** 2))))
    return shocks


def _national_level(found: _Estimates, name: str, values: Floats, driver: Floats | None = None) -> Floats:
    level = np.log(values)
    found.values[f"{name}_mean"] = float(np.exp(_mean(level)))
    return _reverting(found, name, level - _mean(level), driver)


def _unemployment(found: _Estimates, chain: history.Chain, points: Ints, starts: Floats) -> None:
    level = history.national(chain, points)
    found.shocks[2] = _national_level(found, "unemployment", level, found.unusual_growth)
    keys, values = history.regional(chain, points)
    gaps = np.log(values / level)
    if not np.isfinite(np.diff(gaps)).any():
        return
    usual = np.nan_to_num(_mean(gaps, axis=1))
    driver = np.array([found.growth_gaps.get(key, np.zeros(len(points) - 1)) for key in keys])
    _reverting(found, "regional_unemployment", gaps - usual[:, None], driver if driver.any() else None)
    found.unemployment_regions = {
        key: UnemploymentRegion(float(start), float(gap))
        for key, start, gap in zip(keys, starts, usual, strict=True)
        if np.isfinite(start)
    }


def _short_rate(found: _Estimates, market: Market, points: Ints, start: int) -> float | None:
    """Estimate the mortgage rate's spread over the short rate. Returns the short rate at the start."""
    if market.short_rate is None:
        return None
    known = history.national([market.short_rate], np.arange(points[0], start + 1))
    if not market.mortgage_rates or np.isnan(known).all():
        found.notes.append(note("short_rate_unused", _UNUSED, "short_rate"))
        return None
    last = np.flatnonzero(np.isfinite(known))[-1]
    found.notes += _held("short_rate", points[0] + last, start)
    spread = history.national(history.chains(market)["mortgage_rate"], points) - known[points - points[0]]
    quarters = int(np.isfinite(np.diff(spread)).sum())
    if quarters < ENOUGH_QUARTERS:
        found.values |= USUAL_SPREAD
        found.assumed |= set(USUAL_SPREAD)
        found.notes.append(note("short_rate_defaults", _USUAL, "short_rate", years=quarters / 4))
    else:
        found.values["short_spread_mean"] = float(_mean(spread))
        _reverting(found, "short_spread", spread - _mean(spread))
    return float(known[last])


def _held(name: str, end: int, start: int) -> list[Note]:
    level: Level = "warning" if start - end > 6 else "note"
    return [note("series_held", _HELD, name, level, end=month_label(end))] if end < start else []


def _correlations(found: _Estimates) -> None:
    # All pairs use the same years, so that the three correlations can hold together.
    yearly = {position: _yearly_sums(shocks) for position, shocks in found.shocks.items()}
    shared = 0 * sum(yearly.values())
    for name, (first, second) in CORRELATIONS.items():
        if first in yearly and second in yearly:
            found.values[name] = _correlation(yearly[first] + shared, yearly[second])


def _window(chains: Mapping[str, history.Chain], start: int, since: object) -> tuple[Ints, list[Note]]:
    earliest = min(series.first_month for chain in chains.values() for series in chain)
    if since is not None:
        first = max(earliest, history.month_number("since", since))
    else:
        first = max(earliest, min(USUAL_FIRST_MONTH, start - 3 * ENOUGH_QUARTERS))
    points, warnings = history.quarterly_points(first, start), []
    for name, chain in chains.items():
        if any((series.values <= 0).any() for series in chain):
            raise LoanHazardError(f"The {name} history has values of zero or less, and is modelled in logs.")
        quarters = int(np.isfinite(history.national(chain, points)).sum())
        if quarters < FEWEST_QUARTERS:
            raise LoanHazardError(
                f"The {name} history has {quarters} quarters from {month_label(first)} to "
                f"{month_label(start)}, and calibration needs {FEWEST_QUARTERS}. Give a longer history, an "
                "earlier `since` or a later `start`."
            )
        if quarters < ENOUGH_QUARTERS:
            warnings.append(caution("short_history", _SHORT, name, years=quarters / 4))
    return points, warnings


def _start_values(held: Market, start: int) -> tuple[dict[int, float], float]:
    month = np.array([start])
    rates = {term: float(history.values_at(one, month)[0, 0]) for term, one in held.mortgage_rates.items()}
    for name, chain in history.chains(held).items():
        if np.isnan(history.national(chain, month)[0]):
            raise LoanHazardError(
                f"The {name} history has a gap in {month_label(start)}. Choose another `start`."
            )
    unemployment = float(history.national(held.unemployment, month)[0]) if held.unemployment else np.nan
    return {term: rate for term, rate in rates.items() if np.isfinite(rate)}, unemployment


def calibrate_economy(
    market: Market,
    *,
    start: str | pd.Period | None = None,
    since: str | pd.Period | None = None,
    **overrides: float,
) -> Economy:
    """Fit an economy to market history.

    It moves a quarter at a time, and is log-linear between. National house-price growth has momentum. Each
    region's gap to the nation has momentum too, and slowly closes. The log mortgage rate and log unemployment
    revert to their means, unemployment rises when house prices lag, and the national shocks are correlated.
    These are historical probabilities: prices from them hold no risk premium.

    Parameters
    ----------
    start
        The month in which paths start, such as ``"2024-08"``. By default it is the last one that every series
        covers. Later history is not used. A series that ends sooner is held at its last value until then.
    since
        The first month to calibrate on. By default it is 1990-01, or earlier if that leaves under 15 years.
    **overrides
        Values for any of the names in `Economy.parameters`, such as ``house_price_drift=0.02``.
    """
    if not isinstance(market, Market) or not history.chains(market):
        raise LoanHazardError(
            "An economy needs a market from read_market, with house prices, a mortgage rate or unemployment."
        )
    chains = history.chains(market)
    ends = {name: history.last_month(chain) for name, chain in chains.items()}
    start_month = min(ends.values()) if start is None else history.month_number("start", start)
    points, warnings = _window(chains, start_month, since)
    held = history.held_until(market, start_month)
    start_rates, start_unemployment = _start_values(held, start_month)

    found = _Estimates()
    if market.house_prices:
        _house_prices(found, market.house_prices, points)
    if market.mortgage_rates:
        rate = history.national(chains["mortgage_rate"], points)
        found.shocks[1] = _national_level(found, "mortgage_rate", rate)
    if market.unemployment:
        starts = history.regional(held.unemployment, np.array([start_month]))[1][:, 0]
        _unemployment(found, market.unemployment, points, starts)
    _correlations(found)
    start_short_rate = _short_rate(found, market, points, start_month)

    dates = {"start": start_month, "first": points[0], "last": points[-1]}
    labels: dict[str, Any] = {name: month_label(month) for name, month in dates.items()}
    notes = [note("economy_window", _WINDOW, **labels), *warnings, *found.notes]
    averaged = [name for name, chain in chains.items() if all(one.level != NATIONAL for one in chain)]
    if averaged:
        notes.append(note("mean_of_regions", _AVERAGED, series=averaged))
    for name, end in ends.items():
        notes += _held(name, end, start_month)
    for text in at_level("warning", notes):
        warn(text)
    economy = Economy(
        market,
        int(points[0]),
        start_month,
        found.values,
        start_rates,
        start_unemployment,
        found.house_regions,
        found.unemployment_regions,
        at_level("note", notes),
        at_level("warning", notes),
        assumed=frozenset(found.assumed),
        start_short_rate=start_short_rate,
    )
    return economy.replace(**overrides)
