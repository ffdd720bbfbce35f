"""A book's loss distribution: value at risk, expected shortfall, contributions and diversification."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel
from loanhazard.errors import LoanHazardError
from loanhazard.execution import compute
from loanhazard.pricing import estimates
from loanhazard.pricing.premiums import issued, printed
from loanhazard.projection import engine
from loanhazard.projection.assumptions import loss_model
from loanhazard.projection.path_losses import DEFAULT, LOSS
from loanhazard.projection.tape.preparation import read_tape
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import Paths

RESAMPLES = 200
FEW_TAIL_PATHS = 10
FEW_EXPECTED_DEFAULTS = 100
_REGIONS = ["_house_region", "_unemployment_region"]


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioRisk:
    """The distribution of a book's discounted loss over paths of the economy, as fractions of `balance`.

    Attributes
    ----------
    losses
        The loss on each path.
    summary
        ``book``, ``measure``, ``level``, ``value`` and ``std_error``. The measures are ``expected_loss``,
        ``value_at_risk`` and ``expected_shortfall``. The books are ``actual`` and, where the economy has
        regions, the same loans ``concentrated`` in the region with the most balance times volatility, and
        ``diversified`` over all.
    contributions
        A row a ``segment``: ``balance``, and its parts of the book's ``expected_loss`` and of its
        ``expected_shortfall`` at the highest level, each with its ``_std_error``; and its ``share`` of that
        shortfall. The parts add up to the whole.
    skipped, outside_range, extrapolation, notes, warnings
        As in `Premiums`.
    """

    losses: Floats
    summary: pd.DataFrame
    contributions: pd.DataFrame
    balance: float
    skipped: pd.DataFrame
    outside_range: pd.DataFrame
    extrapolation: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return printed(f"Loss on a balance of {self.balance:,.0f}", self.summary, self.notes, self.warnings)


def path_weights(paths: Paths, seed: int) -> Floats:
    """Each path's probability: equal in row 0, and then by resampling the independent draws."""
    draws = estimates.independent_draws(paths)
    counts = np.random.default_rng([seed, RESAMPLES]).multinomial(draws, np.full(draws, 1 / draws), RESAMPLES)
    return np.repeat(np.vstack([np.ones(draws), counts]), paths.count // draws, axis=1) / paths.count


def tail(losses: Floats, weights: Floats, level: float) -> tuple[Floats, Floats]:
    """For each row of `weights`, the loss quantile at `level`, and the weights of the paths beyond it."""
    order = np.argsort(losses, kind="stable")
    reached = np.cumsum(weights[:, order], axis=1)
    quantile = losses[order][np.argmax(reached >= level - 1e-12, axis=1)]
    beyond = np.empty_like(weights)
    # The path that straddles the level counts in part, so the tail has exactly its probability.
    beyond[:, order] = np.clip(reached - level, 0, weights[:, order]) / (1 - level)
    return quantile, beyond


def _measures(book: str, losses: Floats, weights: Floats, levels: Sequence[float]) -> list[tuple[Any, ...]]:
    found = [("expected_loss", np.nan, weights @ losses)]
    for level in levels:
        quantile, beyond = tail(losses, weights, level)
        found += [("value_at_risk", level, quantile), ("expected_shortfall", level, beyond @ losses)]
    return [(book, measure, level, values[0], values[1:].std(ddof=1)) for measure, level, values in found]


def _contributions(losses: Floats, weights: Floats, level: float) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for name, chosen in [
        ("expected_loss", weights),
        ("expected_shortfall", tail(losses.sum(axis=0), weights, level)[1]),
    ]:
        values = chosen @ losses.T
        columns |= {name: values[0], f"{name}_std_error": values[1:].std(axis=0, ddof=1)}
    whole = max(columns["expected_shortfall"].sum(), np.finfo(float).tiny)
    return columns | {"share": columns["expected_shortfall"] / whole}


def _moved_books(loans: pd.DataFrame, economy: Economy | None) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The same loans, with today's equity, in one region and spread over all regions of its level."""
    if economy is None or not loans["_house_region"].isin(list(economy.house_regions)).any():
        return {}, []
    # The largest region alone might be so calm that putting everything there looked like a hedge.
    scale = loans["_house_region"].map({key: own.scale for key, own in economy.house_regions.items()})
    exposure = loans["balance"] * loans["_weight"] * scale.astype(float).fillna(0)
    house, unemployment = exposure.groupby([loans[name] for name in _REGIONS]).sum().idxmax()
    level = house.partition(":")[0]
    regions = np.array([key for key in economy.house_regions if key.partition(":")[0] == level], dtype=object)
    # Dealing loans out by size gives each region about the same balance.
    rank = np.argsort(np.lexsort((estimates.shuffled_keys(loans), loans["balance"] * loans["_weight"])))
    homes = pd.Series(regions[rank % len(regions)], index=loans.index)
    local = homes.where(homes.isin(list(economy.unemployment_regions)), loans["_unemployment_region"])
    books = {
        "concentrated": loans.assign(_house_region=house, _unemployment_region=unemployment, _segment=0),
        "diversified": loans.assign(_house_region=homes, _unemployment_region=local, _segment=0),
    }
    note = (
        f"The concentrated book puts every loan, with its equity today, on the paths of {level} "
        f"{house.partition(':')[2]}, and the diversified one spreads them evenly over {len(regions)} "
        "regions. Regions' own shocks are independent, which flatters spreading among neighbours, and each "
        "keeps its own volatility."
    )
    return books, [note]


def portfolio_risk(
    fit: Any,
    loans: Panel | pd.DataFrame,
    economy: Market | Economy | Paths,
    *,
    by: str | None = None,
    levels: Sequence[float] = (0.95, 0.99),
    severity: Any = 0.25,
    discount_rate: float | None = None,
    mortgage_insurance: bool = False,
    horizon: int | None = None,
    paths: int = 2000,
    seed: int = 0,
    antithetic: bool = True,
    unpriceable: str = "error",
    fallback_region: str | None = None,
    scheduler: Any = None,
) -> PortfolioRisk:
    """The distribution of a book's loss over paths of the economy, with tail measures and their errors.

    A path's loss is weighted by probability, so this is the risk that the economy brings, which no number of
    loans averages out. A small book also has the luck of its single loans. Errors come from resampling paths.

    Parameters
    ----------
    fit, loans, economy, scheduler
        As in `price_loans`.
    by
        The loan column whose values are the segments of `contributions`. By default, house-price regions.
    levels
        The probabilities for value at risk and expected shortfall.
    severity, discount_rate, mortgage_insurance, horizon, unpriceable, fallback_region
        As in `price_loans`.
    paths, seed, antithetic
        As there too, but a tail needs more paths than a mean.
    """
    levels = np.ravel(levels).tolist()
    if not levels or not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
        raise LoanHazardError(f"levels must be probabilities, such as (0.95, 0.99); got {levels!r}.")
    with compute(scheduler=scheduler):
        future = estimates.paths_of(economy, paths, seed, antithetic)
        if future.count * (1 - max(levels)) < 1 - 1e-9:
            raise LoanHazardError(
                f"{future.count:,} paths have none beyond the {max(levels):.2%} level. Use more, or a lower "
                "level."
            )
        model = loss_model(
            fit,
            future,
            severity=severity,
            discount_rate=discount_rate,
            mortgage_insurance=mortgage_insurance,
            horizon=horizon,
        )
        kept = [by] if by else []
        tape = read_tape(
            loans, model, future, kept=kept, unpriceable=unpriceable, fallback_region=fallback_region
        )
        region = tape.loans["_house_region"].map(lambda key: key.partition(":")[2] or "national")
        table, names = estimates.with_segments(tape.loans.assign(_region=region), by or "_region")
        sums = engine.run(table, model, future)
        books, notes = _moved_books(table, future.economy)
        others = {name: engine.run(book, model, future).by_segment[0, LOSS] for name, book in books.items()}
        outside = estimates.outside_range(table, model, future)

    balances, weights = estimates.segment_sums(table, table["balance"]), path_weights(future, seed)
    losses = sums.by_segment[:, LOSS] / balances.sum()
    by_book = {"actual": losses.sum(axis=0)} | {name: one / balances.sum() for name, one in others.items()}
    rows = [row for name, one in by_book.items() for row in _measures(name, one, weights, levels)]
    contributions = pd.DataFrame(
        {"segment": names, "balance": balances, **_contributions(losses, weights, max(levels))}
    )

    range_notes, warnings = estimates.range_remarks(outside)
    if future.count * (1 - max(levels)) < FEW_TAIL_PATHS - 1e-9:
        warnings.append(
            f"Only {future.count * (1 - max(levels)):.0f} paths lie beyond the {max(levels):.1%} level, so "
            "its figures and their errors are rough. Use more paths."
        )
    defaults = (table["_weight"] * sums.by_loan[:, DEFAULT]).sum() / estimates.independent_draws(future)
    (warnings if defaults < FEW_EXPECTED_DEFAULTS else notes).append(
        f"The distribution leaves out the luck of single loans. With {defaults:,.0f} defaults expected, that "
        f"would add a standard deviation of about {1 / np.sqrt(max(defaults, 1)):.0%} of the expected loss."
    )
    return PortfolioRisk(
        by_book["actual"],
        pd.DataFrame(rows, columns=["book", "measure", "level", "value", "std_error"]),
        contributions.sort_values("expected_shortfall", ascending=False, ignore_index=True),
        float(balances.sum()),
        tape.skipped,
        outside,
        model.extrapolation,
        (*estimates.path_notes(future), *model.notes(), *tape.notes, *notes, *range_notes),
        issued([*model.warnings(), *tape.warnings, *warnings], future),
    )
