"""The pricing steps of a study: curves, multipliers, the matrix, the active book and the checks."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from loanhazard import pricing, validation
from loanhazard.datasets import Market, Panel
from loanhazard.datasets.partition import Partition
from loanhazard.errors import LoanHazardError, suggestion
from loanhazard.features.bands import SUFFIX
from loanhazard.pricing.segments import VINTAGE, as_names
from loanhazard.simulation import fan_backtest
from loanhazard.study import losses
from loanhazard.study.futures import economy_of, illustrative_scenarios, scenarios_of
from loanhazard.study.parts import Parts
from loanhazard.study.schema import Pricing, Study

_BOOK_PARTS = ("book", "portfolio", "stress")
_SIMULATED_PARTS = ("fan_chart", "premiums", *_BOOK_PARTS)
# A tail takes more paths than a mean does.
_TAIL_PATHS_A_PATH = 2
_CASH_FLOW_PATHS = 64
_PREMIUM_COLUMNS = ("premium", "premium_std_error", "annual_fee")


def _fixed_bands(study: Study, panel: Panel) -> list[str]:
    return [column + SUFFIX for column in study.bands if column + SUFFIX in panel.fixed_columns]


def check_segments(study: Study, panel: Panel) -> None:
    """Refuse, before any fit, a column to sort loans by that the loans do not have."""
    known = [*panel.fixed_columns, *([VINTAGE] if "origination" in panel.fixed_columns else [])]
    named = {
        '"matrix" in [pricing]': study.pricing.matrix,
        '"by" in [pricing]': study.pricing.by,
        '"by" in [curves]': study.curves.by,
        '"by" in [validation]': study.validation.by,
    }
    for place, names in named.items():
        for name in (name for name in as_names(names) if name not in known):
            hint = suggestion(name, known)
            if name.removesuffix(SUFFIX) in known:
                hint = f"Add {name.removesuffix(SUFFIX)} to [bands]."
            raise LoanHazardError(f'{place} names "{name}", which is not a fixed column of the loans. {hint}')


def tabulate_curves(study: Study, fit: Any, panel: Panel, market: Market | None, parts: Parts) -> None:
    """Termination curves, speeds and risk profiles."""
    settings = study.curves
    vintage = [VINTAGE] if panel.has_calendar else []
    by = [*_fixed_bands(study, panel), *vintage] if settings.by is None else settings.by
    parts.attempt(
        "curves",
        "Predicting termination curves",
        lambda: pricing.predicted_curves(fit, panel, market, by=by, last_age=settings.last_age),
    )
    parts.attempt("speeds", "Measuring speeds", lambda: pricing.speeds(panel, fit=fit))
    profiles = partial(
        pricing.risk_profiles, fit, panel, market=market, **settings.given("profiles", "years")
    )
    if settings.profiles:
        # A mistake in profiles that the user wrote stops the run.
        parts.found["profiles"] = profiles()
    else:
        parts.attempt("profiles", "Profiling risk", profiles)


def simulation_options(settings: Pricing, *more: str) -> dict[str, Any]:
    """The arguments of a Monte Carlo call, with the keys `more` where the user gave them."""
    return {"paths": settings.paths, "seed": settings.seed, **(settings.given(*more) if more else {})}


def _active_loans(partition: Partition) -> Partition:
    return partition.select_loans((partition.loans["outcome"] == "active").to_numpy())


def _price_book(
    study: Study, fit: Any, panel: Panel, economy: Any, loss: dict[str, Any], parts: Parts
) -> None:
    settings, book = study.pricing, panel.transform(_active_loans)
    if not settings.book or not book.n_loans:
        parts.skip(
            "No loan is still active." if settings.book else "[pricing] has book = false.", *_BOOK_PARTS
        )
        return
    by = settings.by or ("state" if "state" in panel.fixed_columns else None)
    tail_paths = settings.paths * _TAIL_PATHS_A_PATH
    shared: dict[str, Any] = {**loss, "by": by, "unpriceable": "skip"}
    precision = simulation_options(settings, "target_std_error", "coefficient_draws")
    parts.attempt(
        "book", "Pricing active loans", lambda: pricing.price_loans(fit, book, economy, **shared, **precision)
    )
    parts.attempt(
        "portfolio",
        "Simulating portfolio losses",
        lambda: pricing.portfolio_risk(fit, book, economy, **shared, paths=tail_paths, seed=settings.seed),
    )
    if study.wants("cash_flows"):
        flows = {key: value for key, value in shared.items() if key not in ("by", "discount_rate")}
        flows |= {"paths": min(settings.paths, _CASH_FLOW_PATHS), "seed": settings.seed}
        parts.attempt(
            "cash_flows",
            "Projecting cash flows",
            lambda: pricing.projected_cash_flows(fit, book, economy, **flows),
        )
    scenarios, weights = scenarios_of(study.scenarios or illustrative_scenarios(economy.market))
    parts.attempt(
        "stress",
        "Running scenarios",
        lambda: pricing.expected_credit_loss(fit, book, economy, scenarios, weights=weights, **shared),
    )


def _simulate(study: Study, fit: Any, panel: Panel, economy: Any, loss: dict[str, Any], parts: Parts) -> None:
    settings, factors = study.pricing, parts.found["matrix_factors"]
    parts.attempt("fan_chart", "Simulating the economy", lambda: economy.fan_chart(seed=settings.seed))
    if study.defaults.forecasts:
        parts.attempt("fan_backtest", "Drawing past fans", lambda: fan_backtest(economy, seed=settings.seed))
    options = simulation_options(settings, "target_std_error", "coefficient_draws", "loans_per_cell")
    if study.wants_fees:
        losses.price_with_fees(study, fit, panel, options, parts)
    elif factors:
        options |= {"rows": factors[0], "columns": factors[1]}
        parts.attempt(
            "premiums",
            "Pricing the matrix",
            lambda: pricing.premium_matrix(fit, panel, economy, **options, **loss),
        )
    _price_book(study, fit, panel, economy, loss, parts)


def _check(fit: Any, panel: Panel, severity: Any, seed: int, parts: Parts) -> None:
    economy = parts.found.get("economy")
    market = None if economy is None else economy.market
    parts.attempt("engine_checks", "Checking the engine", lambda: validation.engine_checks(seed=seed))
    parts.attempt(
        "model_checks",
        "Checking the model against theory",
        lambda: validation.model_checks(fit, panel, market, economy=economy, severity=severity, seed=seed),
    )


def _join_matrix(factors: tuple[str, ...], parts: Parts) -> pd.DataFrame | None:
    multipliers, premiums = parts.found.get("multipliers"), parts.found.get("premiums")
    costs = None
    if multipliers is not None:
        costs = multipliers.cost_table(rows=factors[0], columns=factors[1], severity=parts.mean_severity)
    if premiums is None:
        return None if costs is None else costs.assign(**dict.fromkeys(_PREMIUM_COLUMNS, np.nan))
    matrix = premiums.table.astype(dict.fromkeys(factors, str))
    if costs is None:
        matrix["multiplier_cost"] = np.nan
    else:
        # A cell with no loans has a multiplier cost and no premium, so the costs give the rows.
        costs = costs.astype(dict.fromkeys(factors, str)).set_index(list(factors))
        priced = matrix.set_index(list(factors))
        cells = costs.index.union(priced.index, sort=False)
        shared = priced.columns.intersection(costs.columns)
        matrix = pd.concat(
            [costs.reindex(cells), priced.drop(columns=shared).reindex(cells)], axis=1
        ).reset_index()
    leading = [*factors, "multiplier_cost", *_PREMIUM_COLUMNS]
    return matrix[leading + [name for name in matrix if name not in leading]]


def calibrate(study: Study, market: Market | None, parts: Parts) -> None:
    """The economy, where there is a market. A mistake in [economy] stops the run."""
    if market is None:
        parts.skip(
            "Monte Carlo pricing needs loans with dates, and a [market] table with mortgage rates and house "
            "prices from which to simulate the economy.",
            "economy",
        )
    elif study.economy:
        parts.found["economy"] = economy_of(study, market)
    else:
        parts.attempt("economy", "Calibrating the economy", lambda: economy_of(study, market))


def price(study: Study, fit: Any, panel: Panel, parts: Parts) -> None:
    """Multipliers, the pricing matrix, the active book's losses, and the checks against theory."""
    loss = parts.loss
    bands = _fixed_bands(study, panel)
    factors = tuple(study.pricing.matrix or (bands[:2] if len(bands) > 1 else ()))
    parts.found["matrix_factors"] = factors
    if factors or bands:
        parts.attempt(
            "multipliers",
            "Fitting multipliers",
            lambda: pricing.multiplier_tables(panel, list(factors or bands)),
        )
    else:
        parts.skip("Multipliers need bands. Add columns such as fico and ltv to [bands].", "multipliers")

    if "economy" in parts.found:
        _simulate(study, parts.found.get("transitions", fit), panel, parts.found["economy"], loss, parts)
    else:
        parts.skip(parts.skipped["economy"], *_SIMULATED_PARTS, *["fees"] * study.wants_fees)
    if study.wants("cash_flows") and "book" in parts.skipped and "cash_flows" not in parts.found:
        parts.skip(parts.skipped["book"], "cash_flows")
    _check(fit, panel, loss["severity"], study.pricing.seed, parts)

    if not factors:
        reason = "A matrix needs two bands. Add them to [bands], and name them as `matrix` in [pricing]."
        parts.skip(reason, "pricing_matrix", "premiums")
    elif (matrix := _join_matrix(factors, parts)) is None:
        parts.skip(parts.skipped["multipliers"], "pricing_matrix")
    else:
        parts.found["pricing_matrix"] = matrix
