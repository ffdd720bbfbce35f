"""Up-front premiums and annual fees for every loan of a tape."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel
from loanhazard.errors import counted, listed, warn
from loanhazard.execution import compute
from loanhazard.pricing import estimates
from loanhazard.pricing.estimates import WHOLE_BOOK, book_and_segments, segment_sums
from loanhazard.projection.assumptions import loss_model
from loanhazard.projection.engine import moments
from loanhazard.projection.tape.preparation import read_tape
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import Paths

# Less than a cent on a million.
NO_PREMIUM = 1e-8


def printed(title: str, table: pd.DataFrame, notes: Iterable[str], warnings: Iterable[str]) -> str:
    """A result as text: its main table, and then what it assumed."""
    body = table.to_string(
        float_format=lambda value: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}", max_rows=60
    )
    return "\n".join(
        [title, body, *(f"Note: {text}" for text in notes), *(f"Warning: {text}" for text in warnings)]
    )


def issued(warnings: Iterable[str], paths: Paths) -> tuple[str, ...]:
    """Give each warning to the user, and return them with those that calibration already gave."""
    texts = tuple(dict.fromkeys(warnings))
    for text in texts:
        warn(text)
    return (*(paths.economy.warnings if paths.economy else ()), *texts)


def zero_warnings(loans: pd.DataFrame, premium: Any) -> list[str]:
    """A warning that names the loans which cost nothing."""
    free = loans["loan_id"][np.asarray(premium) < NO_PREMIUM]
    text = (
        f"The tape has {counted(len(free), 'loan')} with a premium of about zero ({listed(free, 3)}): on "
        "every path, their chance of default or their severity after insurance is nil. Check their columns "
        "before you rely on that."
    )
    return [text] if len(free) else []


@dataclass(frozen=True, eq=False, repr=False)
class Premiums:
    """Breakeven prices of a tape's credit risk. Premiums and fees are fractions of today's balance.

    Attributes
    ----------
    loans
        A row a loan, in the tape's order: ``loan_id``, the `by` column, ``age``, ``balance``,
        ``current_ltv``, ``expected_loss`` (in money), ``premium``, ``annual_fee``, their ``_std_error``, the
        lifetime ``default_probability`` and ``prepay_probability``, and ``premium_coefficient_error`` if
        asked for.
    segments
        The same figures with ``loans`` and ``balance``, indexed by segment. ``all`` is the whole tape.
    skipped
        ``loan_id``, ``column`` and ``reason`` for each active loan that is not priced.
    outside_range
        For each numeric column, the fitted range, the extremes on a sample of loans and paths, and the shares
        of exposure and of loss that lie outside.
    extrapolation
        The rule for ages past the last one fitted.
    paths, economy
        The number of paths, and the economy that they came from.
    notes, warnings
        What was assumed, and what makes the figures doubtful.
    """

    loans: pd.DataFrame
    segments: pd.DataFrame
    skipped: pd.DataFrame
    outside_range: pd.DataFrame
    paths: int
    extrapolation: str
    economy: Economy | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def premium(self) -> float:
        """The whole tape's up-front premium."""
        return float(self.segments["premium"].iloc[0])

    @property
    def premium_std_error(self) -> float:
        """The simulation error of `premium`."""
        return float(self.segments["premium_std_error"].iloc[0])

    @property
    def annual_fee(self) -> float:
        """The yearly fee on the outstanding balance that is worth the same as `premium`."""
        return float(self.segments["annual_fee"].iloc[0])

    def __repr__(self) -> str:
        return printed(f"Premiums of {len(self.loans):,} loans", self.segments, self.notes, self.warnings)


def price_loans(
    fit: Any,
    loans: Panel | pd.DataFrame,
    economy: Market | Economy | Paths,
    *,
    severity: Any = 0.25,
    discount_rate: float | None = None,
    mortgage_insurance: bool = False,
    by: str | None = None,
    horizon: int | None = None,
    paths: int = 1000,
    target_std_error: float | None = None,
    seed: int = 0,
    antithetic: bool = True,
    coefficient_draws: int = 0,
    unpriceable: str = "error",
    fallback_region: str | None = None,
    scheduler: Any = None,
) -> Premiums:
    """Price every active loan of a new or seasoned tape by Monte Carlo.

    On each path the options and other moving features are recomputed, and each period's loss is weighted by
    its probability. The premium is the expected discounted loss over today's balance: a breakeven under
    historical probabilities, with no risk premium.

    Parameters
    ----------
    fit
        A fitted Cox, CompetingRisks or MultinomialLogit. Or a function of ``state`` that returns a period's
        prepay and default probabilities, where ``state["current_ltv"]`` and so on are arrays.
    loans
        A panel, or a table with ``loan_id``, ``original_balance``, ``rate``, ``term``, ``ltv``, the region
        and the model's columns. A seasoned loan brings its rows, or its ``origination`` or ``age``, and may
        bring its ``balance``. A loan with neither is new.
    economy
        A market, which is calibrated with the defaults; an economy; or paths, which are used as they are.
    severity
        Loss over balance at default: a fraction, a fitted Severity, or a function of ``state``.
    discount_rate
        A yearly fraction. By default each loan's note rate.
    mortgage_insurance
        Whether ``mi_pct`` of the balance comes off the loss. `severity` must then be before insurance.
    by
        A loan column whose values are segments.
    horizon
        Count only this many periods, and not the loans' whole lives.
    paths, target_std_error
        The number of paths. Or draw more until each segment's premium has this standard error.
    seed, antithetic
        A seed fixes the result, whatever the threads or partitions. Antithetic pairs lower its error.
    coefficient_draws
        Reprice under this many draws of the hazard's coefficients, to give ``premium_coefficient_error``.
    unpriceable
        ``"error"`` refuses a tape with a loan that cannot be priced. ``"skip"`` prices the rest, and lists
        it.
    fallback_region
        The region whose series serve loans that have none. By default, the one that the model was fitted
        with.
    scheduler
        As in `loanhazard.compute`.
    """
    with compute(scheduler=scheduler):
        future = estimates.paths_of(economy, paths, seed, antithetic, target_std_error)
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
        table, names = estimates.with_segments(tape.loans, by)
        effect = estimates.coefficient_effect(table, model, future, coefficient_draws, seed)
        sums, future, missed = estimates.run_to_target(table, model, future, target_std_error)
        outside = estimates.outside_range(table, model, future)

    shown = [
        name for name in dict.fromkeys(["loan_id", *kept, "age", "balance", "current_ltv"]) if name in table
    ]
    by_loan = table[shown].assign(**estimates.figures(sums.by_loan, future, table["balance"].to_numpy()))
    balance = book_and_segments(segment_sums(table, table["balance"]), names)
    totals = moments(book_and_segments(sums.by_segment, names), future.antithetic)
    segments = estimates.figures(totals, future, balance, per=balance)
    segments.insert(0, "loans", [len(table), *np.bincount(table["_segment"])[: len(names)]])
    segments.insert(1, "balance", balance)
    if effect:
        by_loan["premium_coefficient_error"] = by_loan["premium"] * effect.relative_error(effect.by_loan)
        losses = book_and_segments(effect.by_segment.T, names).T
        segments["premium_coefficient_error"] = segments["premium"] * effect.relative_error(losses)

    range_notes, range_warnings = estimates.range_remarks(outside)
    warnings = [
        *model.warnings(),
        *tape.warnings,
        *range_warnings,
        *missed,
        *zero_warnings(table, by_loan["premium"]),
    ]
    return Premiums(
        by_loan,
        segments.set_axis(pd.Index([WHOLE_BOOK, *names], name="segment")),
        tape.skipped,
        outside,
        future.count,
        model.extrapolation,
        future.economy,
        (*estimates.path_notes(future), *model.notes(), *tape.notes, *range_notes),
        issued(warnings, future),
    )
