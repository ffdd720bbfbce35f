"""A tape ready to price: a row a loan as it stands when the paths start, with every exclusion counted."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.datasets.market.history import NATIONAL, Market
from loanhazard.datasets.panel import Panel, stack
from loanhazard.datasets.partition import Partition
from loanhazard.errors import LoanHazardError, check_choice, counted, listed
from loanhazard.features import options
from loanhazard.features.bands import SUFFIX, band_frame, with_bands
from loanhazard.features.contract import numbers, origination_periods
from loanhazard.features.market_features import with_market_features
from loanhazard.features.market_join import MarketJoin
from loanhazard.features.regions import check_fallback, check_levels, month_of, quoted_terms
from loanhazard.features.variance import variance_of_loans
from loanhazard.projection.assumptions import LossModel
from loanhazard.projection.tape.checks import (
    MATURED,
    SKIPPED_COLUMNS,
    Problems,
    contract_tests,
    describe,
    model_tests,
    range_warnings,
    require_columns,
    require_numbers,
)
from loanhazard.projection.tape.frames import dated, loan_tape
from loanhazard.projection.tape.standing import (
    CONTRACT_STATE,
    last_known,
    part_of,
    regions_at,
    stated,
    with_next_period,
)
from loanhazard.simulation.economy.history import held_until
from loanhazard.simulation.economy.paths import Paths

# The engine's own columns begin with an underscore.
SHARE = "_share_"
SURROUNDINGS = ("_house_region", "_unemployment_region", "_quoted_term")

# Loans that are dated further than this from the start get a warning, and not just a note.
NEAR_MONTHS = 3


@dataclass(frozen=True, eq=False)
class Tape:
    """The loans to price, those that cannot be, and what was assumed."""

    loans: pd.DataFrame
    skipped: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Preparation:
    """How partitions become a tape. `start` is the period in which the paths start, if they have a date."""

    model: LossModel
    market: Market | None
    start_month: int | None
    quoted_terms: tuple[int, ...]
    fallback_region: str | None
    kept: tuple[str, ...]
    weighted: bool

    @property
    def start(self) -> int | None:
        """The model's period in which the paths start."""
        return None if self.start_month is None else self.start_month // (12 // self.model.periods_per_year)

    def join(self, last_period: int) -> MarketJoin:
        """The market that the model needs, held at its last values until `last_period`."""
        assert self.market is not None
        assert self.start_month is not None
        per_year = self.model.periods_per_year
        month = max(int(month_of(np.array(last_period), per_year)), self.start_month)
        return MarketJoin(held_until(self.market, month), per_year, self.variance, self.fallback_region)

    @property
    def variance(self) -> Any:
        """The variance of a house around its index that the model was fitted with."""
        return self.model.recipe.get("market", {}).get("variance", options.DEFAULT_VARIANCE)


def preparation(
    panel: Panel, model: LossModel, paths: Paths, *, kept: Iterable[str], fallback_region: str | None
) -> Preparation:
    """The settings for turning `panel` into a tape that keeps the columns `kept`."""
    if panel.periods_per_year != model.periods_per_year:
        raise LoanHazardError(
            f"The model has {model.periods_per_year} periods a year, and the loans {panel.periods_per_year}. "
            "Read the loans with the model's `periods_per_year`."
        )
    model = replace(
        model, recipe={**model.recipe, "bands": {**panel.recipe.get("bands", {}), **model.recipe["bands"]}}
    )
    economy, weighted = paths.economy, "weight" in panel.fixed_columns
    if economy is None:
        return Preparation(model, None, None, (360,), None, tuple(kept), weighted)
    whole = economy.market
    check_fallback(fallback_region, [whole.house_prices, whole.unemployment, *whole.series.values()])
    fallback_region = fallback_region or model.recipe.get("market", {}).get("fallback_region")
    market, terms = part_of(whole, model.series, model.sources), tuple(economy.start_rates) or (360,)
    return Preparation(model, market, economy.start_month, terms, fallback_region, tuple(kept), weighted)


def _with_regions(partition: Partition, how: Preparation, problems: Problems) -> Partition:
    loans = partition.loans
    term = quoted_terms(numbers(loans, "term") * 12 / how.model.periods_per_year, how.quoted_terms)
    added: dict[str, Any] = {"_house_region": "", "_unemployment_region": "", "_quoted_term": term}
    tests = []
    if how.start is not None and how.start_month is not None:
        join = how.join(max(how.start, origination_periods(loans).max() + 1))
        for name, chain in {"house_prices": join.market.house_prices, **join.regional_series}.items():
            if not chain:
                continue
            check_levels(list(loans.columns), chain, how.fallback_region)
            regions = regions_at(loans, chain, how.start_month, how.fallback_region)
            if name in ("house_prices", "unemployment"):
                added[f"_{name.removesuffix('_prices')}_region"] = regions
            level = next(
                (one.level for one in chain[::-1] if one.level != NATIONAL and one.level in loans), "loan_id"
            )
            texts = loans[level].astype(object).fillna("").astype(str).astype(object)
            tests.append((regions.isna() & (texts == ""), level, "is missing"))
            tests.append((regions.isna(), level, 'is "' + texts + f'", which has no {name} series'))
        tests.append((~join.has_index(partition), "origination", "is before the region's house prices begin"))
    return replace(partition, loans=loans.assign(**added)).select_loans(problems.keep(loans, tests))


def _at_start(partition: Partition, how: Preparation, problems: Problems) -> Partition:
    """The loans that still owe something, with a last row for the first period of the paths."""
    model, per_year = how.model, how.model.periods_per_year
    known = last_known(partition, how.start, per_year)
    late = np.zeros(len(known.age), dtype=np.int64)
    if how.start is not None:
        late = origination_periods(partition.loans) + known.age - how.start
    age = known.age - np.minimum(late, 0)
    tests = [
        (known.at(age, per_year).payments_left <= 0, "term", MATURED),
        *contract_tests(pd.DataFrame({"rate": known.rate, "balance": known.balance}), ["rate", "balance"]),
    ]
    keep = problems.keep(partition.loans, tests)
    partition = replace(partition, loans=partition.loans.assign(_late=late)).select_loans(keep)
    if not keep.any():
        return partition
    grouped = model.hazards is not None and len(model.hazards.shares) > 1
    partition = with_next_period(
        partition, known.take(np.flatnonzero(keep)), age[keep], per_year, every_age=grouped
    )
    if how.start is not None:
        join = how.join(how.start + max(late.max(), 1))
        partition = replace(partition, loans=partition.loans.drop(columns=join.columns, errors="ignore"))
        partition = with_market_features(partition, join)
    return with_bands(partition, model.bands)


def _loan_rows(partition: Partition, how: Preparation) -> pd.DataFrame:
    last = partition.periods.take(partition.offsets[1:] - 1).reset_index(drop=True).drop(columns="outcome")
    loans = pd.concat([partition.loans.drop(columns=last.columns, errors="ignore"), last], axis=1)
    if "origination" in loans:
        loans["period"] = loans["origination"].array + loans["age"].to_numpy()
    loans["age"] = loans["age"].astype(np.int64) - 1
    is_new = loans["age"].to_numpy() == 0
    if how.start is None:
        # Given paths have no history: a seasoned loan must bring its own, and a new one needs none.
        first_ltv = stated(loans, "ltv") * numbers(loans, "balance") / numbers(loans, "original_balance")
        loans["current_ltv"] = stated(loans, "current_ltv", np.where(is_new, first_ltv, np.nan))
        needs_none = is_new | ("burnout" not in how.model.sources)
        loans["burnout"] = stated(loans, "burnout", np.where(needs_none, 0.0, np.nan))
        for name in {"call", "put", "market_rate", "unemployment"} & set(how.model.sources):
            # Paths replace these at once. A fitted value stands in while the other columns are checked.
            loans[name] = getattr(how.model.ranges.get(name), "mean", 0.0)
    levels = [series.level for series in how.market.house_prices] if how.market else []
    has_put = "put" in how.model.simulated
    linear, quadratic = variance_of_loans(
        loans, how.variance if has_put else options.DEFAULT_VARIANCE, levels
    )
    return band_frame(loans, how.model.bands).assign(
        _house_value=100 * numbers(loans, "balance") / stated(loans, "current_ltv"),
        _burnout=stated(loans, "burnout", 0.0),
        _linear=linear,
        _quadratic=quadratic,
        _weight=numbers(loans, "weight") if how.weighted else 1.0,
    )


def _group_shares(partition: Partition, how: Preparation) -> Any:
    hazards = how.model.hazards
    if hazards is None or len(hazards.shares) == 1:
        return np.ones((len(partition.loans), 1))
    past = np.ones(len(partition.periods), dtype=bool)
    past[partition.offsets[1:] - 1] = False
    if not past.any():
        return np.tile(hazards.shares, (len(partition.loans), 1))
    if how.start is None:
        raise LoanHazardError(
            "With mass points, a seasoned loan's group follows from the markets that it has lived through, "
            "and given paths have no history. Price new loans on them, or use an economy."
        )
    # A past row that lacks a covariate counts for nothing, as it did in the fit.
    return hazards.surviving_shares(partition.select_rows(past), errors="nan")


def prepare_partition(
    partition: Partition, how: Preparation, restored: Sequence[str] = ()
) -> tuple[pd.DataFrame | None, list[tuple[str, str, str]], Counter[str]]:
    """A partition's priceable loans, the others with reasons, and counts. ``_own_x`` restores `restored`."""
    model, problems = how.model, Problems()
    active = (partition.loans["outcome"] == "active").to_numpy()
    counts = Counter({"ended": int((~active).sum())})
    if not active.any():
        return None, [], counts
    partition = dated(partition.select_loans(active), how.start, model.periods_per_year)
    contract = ["original_balance", "term", *(["weight"] if how.weighted else [])]
    contract += ["ltv"] if model.mortgage_insurance or ("house_prices" in model.series and how.market) else []
    contract += ["mi_pct"] if model.mortgage_insurance else []
    require_columns(contract, partition.loans.columns, partition.loans, "Pricing")
    require_columns(["rate"], partition.columns, partition.loans, "Pricing")
    require_numbers(partition.loans, model)
    tests = [
        *contract_tests(partition.loans, contract),
        (stated(partition.loans, "age") < 0, "age", "is impossible"),
    ]
    tests += [(partition.loans["origination"].isna(), "origination", "is missing")] if how.market else []
    partition = partition.select_loans(problems.keep(partition.loans, tests))
    for step in (_with_regions, _at_start):
        partition = step(partition, how, problems) if len(partition.loans) else partition
    if not len(partition.loans):
        return None, problems.rows, counts

    loans = _loan_rows(partition, how)
    loans = loans.assign(**{name: loans[f"_own_{name}"] for name in restored})
    require_columns(model.sources, loans.columns, loans, "The model")
    require_columns(how.kept, loans.columns, loans, "Grouping")
    tests = contract_tests(loans, ["current_ltv"]) if "house_prices" in model.series else []
    keep = problems.keep(loans, [*tests, *model_tests(loans, model)])
    shares = _group_shares(partition.select_loans(keep), how)
    columns = {
        "loan_id",
        *CONTRACT_STATE,
        "current_ltv",
        "ltv",
        "period",
        *contract,
        *how.kept,
        *model.columns,
        *model.sources,
    }
    chosen = [name for name in loans if model.takes_functions or name in columns or str(name).startswith("_")]
    loans = loans.loc[keep, chosen].assign(
        **{f"{SHARE}{group}": share for group, share in enumerate(shares.T)}
    )
    return loans, problems.rows, counts


def held_note(model: LossModel, fit_series: Iterable[str]) -> list[str]:
    """A note on the moving columns that no path moves."""
    moved = {name for name, fitted in model.ranges.items() if fitted.moving} | set(fit_series) & set(
        model.sources
    )
    held = sorted(name.removesuffix(SUFFIX) for name in moved - set(model.moving))
    return [f"No path moves {listed(held, 10)}: each loan keeps its value at the start."] if held else []


def _date_remarks(loans: pd.DataFrame, paths: Paths, model: LossModel) -> tuple[list[str], list[str]]:
    notes: list[str] = []
    warnings: list[str] = []
    months = loans["_late"].to_numpy() * 12 // model.periods_per_year
    for gaps, side, rule in [
        (-months, "before", "taken to have stayed active and on schedule since"),
        (months, "after", "priced in the market of the start"),
    ]:
        if paths.economy and gaps.max() > 0:
            (warnings if gaps.max() > NEAR_MONTHS else notes).append(
                f"The tape has {counted((gaps > 0).sum(), 'loan')} dated up to {gaps.max()} months {side} "
                f"the start, {paths.economy.start}, {rule}. To price on their own date, give the economy "
                "that `start`."
            )
    return notes, warnings


def read_tape(
    loans: Any,
    model: LossModel,
    paths: Paths,
    *,
    kept: Iterable[str] = (),
    unpriceable: str = "error",
    fallback_region: str | None = None,
) -> Tape:
    """The active loans of a panel or a loan table, as they stand when `paths` start."""
    check_choice("unpriceable", unpriceable, ["error", "skip"])
    panel = loan_tape(loans, model.periods_per_year)
    how = preparation(panel, model, paths, kept=kept, fallback_region=fallback_region)
    parts = list(panel.map(prepare_partition, how, task="Reading the tape"))
    skipped = pd.DataFrame([row for _, rows, _ in parts for row in rows], columns=SKIPPED_COLUMNS)
    tables = [table for table, _, _ in parts if table is not None and len(table)]
    ended, faulty = sum(counts["ended"] for _, _, counts in parts), skipped[skipped["reason"] != MATURED]
    if len(faulty) and (unpriceable == "error" or not tables):
        way_out = ' Or pass unpriceable="skip" to price the rest and list these.' if tables else ""
        raise LoanHazardError(
            f"{counted(len(faulty), 'loan')} cannot be priced: {describe(faulty)}. Mend the tape, or for an "
            f"unknown region name a `fallback_region`.{way_out}"
        )
    if not tables:
        raise LoanHazardError(
            f"There is no loan to price: {ended:,} have ended, and {len(skipped):,} mature by the start. "
            "Give loans that are active, or a tape without outcomes."
        )
    table = stack(tables)
    notes, warnings = _date_remarks(table, paths, model)
    notes += held_note(model, how.market.series if how.market else ())
    for count, reason in [(ended, "having ended"), (len(skipped) - len(faulty), "maturing by the start")]:
        notes += [f"Not priced, for {reason}: {counted(count, 'loan')}."] if count else []
    if how.weighted:
        notes.append("Totals count each loan as many times as its `weight`.")
    if how.fallback_region:
        notes.append(f"Loans whose region has no series take that of {how.fallback_region}.")
    if len(faulty):
        warnings.append(
            f"Not priced, and listed in `skipped`: {counted(len(faulty), 'loan')}, because "
            f"{describe(faulty)}."
        )
    return Tape(table, skipped, tuple(notes), (*warnings, *range_warnings(table, model)))
