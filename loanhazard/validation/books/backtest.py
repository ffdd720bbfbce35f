"""Forecasts of whole books from past dates, through the pricing engine, beside what happened."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from loanhazard import progress
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel, stack
from loanhazard.errors import LoanHazardError, collected_warnings, warn
from loanhazard.execution import compute
from loanhazard.features.market_panel import add_market_features
from loanhazard.features.unread import only_read, without_unread
from loanhazard.features.window import partition_through
from loanhazard.hazards.classifier import as_model
from loanhazard.hazards.fitting.estimator import Estimator
from loanhazard.hazards.recommended.model import RecommendedModel
from loanhazard.hazards.results.hazard_fit import HazardFit
from loanhazard.notes import Note, at_level, caution, note
from loanhazard.validation.books import outcomes
from loanhazard.validation.books.origins import Origins, Window, chosen_origins, window_of
from loanhazard.validation.books.projected import forecast_of
from loanhazard.validation.splits import is_crowded

# Beyond this share of a book, loans that leave the data without an exit make what happened look too low.
_MOST_LOST = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class BookBacktest:
    """Forecasts of past books beside what happened. Figures are percent of the book's balance at its origin.

    Attributes
    ----------
    table
        A row an ``origin`` and ``cause`` (``prepay``, ``default``, and ``loss`` where the data has losses):
        the book's ``loans`` and ``balance``, the ``months`` forecast, the ``actual`` and ``predicted``
        totals by then, and the ``gap``, their mean absolute difference over all those months.
    curves
        The cumulative ``actual`` and ``predicted`` by ``origin``, ``cause`` and ``month``.
    fits
        The model that forecast from each origin.
    notes, warnings
        How the test was made, and what weakens it.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    fits: Mapping[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def mean_gaps(self) -> pd.Series:
        """By cause, the mean of the origins' gaps, in points."""
        return self.table.groupby("cause", sort=False)["gap"].mean()

    def __repr__(self) -> str:
        table = self.table.drop(columns="balance").to_string(index=False, float_format="{:.2f}".format)
        gaps = ", ".join(f"{cause} {gap:.2f}" for cause, gap in self.mean_gaps.items())
        cautions = [f"Warning: {warning}" for warning in self.warnings]
        heading = "Book backtest, in percent of the balance at each origin"
        return "\n".join([heading, table, f"Mean gap, in points: {gaps}", *cautions, *self.notes])


def _is_estimator(model: Any) -> bool:
    return hasattr(model, "fit") and not hasattr(model, "predict")


def _refit(model: Any, panel: Panel, origin: int, earlier: Any) -> Any:
    """`model` fitted to `origin`. It starts from the earlier origin's fit, which has seen nothing later."""
    if not _is_estimator(model):
        return model
    if isinstance(model, RecommendedModel):
        model = model.chosen_anew(panel, origin)
    is_ours = isinstance(model, Estimator)
    read = only_read(panel, model.columns) if is_ours else panel
    past = read.transform(partition_through, origin, lazy=is_crowded(panel) or not is_ours)
    # With several groups the start may decide which maximum is found.
    warm = "start" in signature(model.fit).parameters and getattr(model, "mass_points", 1) == 1
    return model.fit(past, start=earlier) if warm else model.fit(past)


@dataclass
class _Run:
    """The inputs of a backtest, and what its origins have given so far."""

    panel: Panel
    market: Market
    window: Window
    severity: Any
    mortgage_insurance: bool
    rows: list[dict[str, Any]] = field(default_factory=list)
    curves: list[pd.DataFrame] = field(default_factory=list)
    fits: dict[str, Any] = field(default_factory=dict)
    remarks: list[Note] = field(default_factory=list)

    def _severity(self, past: Panel, label: str) -> Any:
        """The severity as known at the origin, or None if there is none to compare."""
        if "severity" not in self.panel.fixed_columns:
            return None
        try:
            if (self.panel.provenance.get("default_definition") or "credit_event") != "credit_event":
                raise LoanHazardError("Default is by days late, and any loss comes at another date.")
            if self.severity is not None:
                return self.severity.fit(past) if _is_estimator(self.severity) else self.severity
            known = past.loans["severity"].dropna()
            if not known.mean() > 0:
                raise LoanHazardError("No loss was known by then.")
            return float(known.mean())
        except LoanHazardError as error:
            sentence = "Losses are not compared from {subject}. {error}"
            self.remarks.append(note("backtest_without_losses", sentence, label, error=str(error)))
            return None

    def add(self, model: Any, origin: int, horizon: int) -> None:
        """Refit at `origin`, forecast its book, and keep the comparison."""
        label, per_year = self.window.label(origin), self.panel.periods_per_year
        periods = min(horizon, self.window.last - origin)
        parts = [one for one in self.panel.map(outcomes.exits_after, origin, per_year) if one is not None]
        if not parts:
            raise LoanHazardError("No loan was active then.")
        exits = stack(parts)
        # The user has met a fit's cautions once, with the fit to all the data.
        with collected_warnings():
            fit = _refit(model, self.panel, origin, next(reversed(self.fits.values()), None))
            severity = self._severity(self.panel.transform(partition_through, origin, lazy=True), label)
            # A tape makes a fit's features anew, from the market.
            panel = (
                without_unread(self.panel, self.market.series) if isinstance(fit, HazardFit) else self.panel
            )
            book = panel.transform(outcomes.book_at, origin, lazy=True)
            loss = (1.0, False) if severity is None else (severity, self.mortgage_insurance)
            predicted, skipped = forecast_of(fit, book, self.market, label, periods, *loss)
        projected = exits[~exits["loan_id"].isin(skipped)]
        balance, months = projected["balance"].sum(), np.arange(1, periods + 1) * 12 // per_year
        actual = outcomes.actual_amounts(projected, periods)
        if severity is None:
            actual.pop("loss", None)
        for cause, amounts in actual.items():
            pair = {"actual": 100 * amounts / balance, "predicted": predicted[cause]}
            self.curves.append(pd.DataFrame({"origin": label, "cause": cause, "month": months, **pair}))
            size = {"loans": len(projected), "balance": balance, "months": months[-1]}
            ends = {name: curve[-1] for name, curve in pair.items()}
            gap = np.abs(pair["actual"] - pair["predicted"]).mean()
            self.rows.append({"origin": label, "cause": cause, **size, **ends, "gap": gap})
        self.fits[label] = fit
        unknown = outcomes.unknown_losses(projected, periods) if "loss" in actual else 0
        lost = outcomes.share_lost_from_view(projected, periods)
        self.remarks += _remarks(label, len(exits) - len(projected), unknown, lost)
        if periods < horizon:
            sentence = "From {subject} the data allows a forecast of only {months:#month}."
            self.remarks.append(caution("backtest_cut_short", sentence, label, months=int(months[-1])))


def _remarks(origin: str, skipped: int, unknown: int, lost: float) -> list[Note]:
    remarks = []
    if skipped:
        sentence = "The book of {subject} leaves out {loans:#loan} that the refitted model cannot project."
        remarks.append(caution("backtest_loans_left_out", sentence, origin, loans=skipped))
    if unknown:
        sentence = "From {subject}, {loans:#default} with no known loss took the others' mean severity."
        remarks.append(note("backtest_unknown_losses", sentence, origin, loans=unknown))
    if lost > _MOST_LOST:
        sentence = (
            "Of the book of {subject}, {share:.1%} left the data without prepaying or defaulting. The "
            "forecast keeps those loans, so what happened looks lower than it was."
        )
        remarks.append(caution("backtest_loans_lost", sentence, origin, share=lost))
    return remarks


def _checked_panel(panel: Any, market: Any, years: Any) -> Panel:
    if not isinstance(panel, Panel):
        raise LoanHazardError("A book backtest takes a panel. Make one with read_loans.")
    if not panel.has_calendar or not isinstance(market, Market):
        raise LoanHazardError(
            "A book backtest projects loans on the market that followed, so it needs loans with dates and "
            "the market's history, from read_market or a [market] table."
        )
    if not isinstance(years, Real) or not 1 <= float(years) * panel.periods_per_year < 1e4:
        raise LoanHazardError(
            f"years must be a number that covers a period or more, such as 5, not {years!r}."
        )
    return panel if "market" in panel.recipe else add_market_features(panel, market)


def book_backtest(
    model: Any,
    panel: Panel,
    market: Market,
    *,
    origins: Origins = 4,
    years: float = 5,
    severity: Any = None,
    mortgage_insurance: bool = False,
    scheduler: Any = None,
) -> BookBacktest:
    """At each origin, refit on what was known, forecast the active loans, and compare with what happened.

    The pricing engine projects the book on the market that followed, so the test is of the model and not of
    the economy. With A(t) and P(t) the actual and predicted balance that has left by period t, in percent of
    the balance at the origin, a cause's gap is the mean of ``|A(t) - P(t)|`` over the periods. An exit counts
    at its scheduled balance.

    Parameters
    ----------
    model
        An estimator, which learns its coefficients, knots and filled-in values anew at each origin, as
        `recommended_model` does its cuts. A fitted model is used as it is, with a warning. A scikit-learn
        classifier of each period's outcome may be either: see `Classifier`.
    panel, market
        Loans with dates, and the market's history. Market features are added if the panel has none.
    origins
        The last periods to fit on, such as ``["2011-12", "2014-06"]``; or how many to spread over the dates
        that have three years, 20 exits of each cause and 100 active loans behind them, and `years` ahead.
    years
        How far to forecast.
    severity, mortgage_insurance
        As in `price_loans`, to compare losses where the loans have a ``severity``. An estimator is refitted
        at each origin. By default, severity is the mean of those that were known then.

    References
    ----------
    FHFA tests its Mortgage Analytics Platform in this way.
    """
    with compute(scheduler=scheduler):
        panel = _checked_panel(panel, market, years)
        model = as_model(model, panel)
        window, horizon = window_of(panel, market), round(years * panel.periods_per_year)
        run = _Run(panel, market, window, severity, mortgage_insurance)
        failure = None
        for origin in chosen_origins(panel, window, origins, horizon):
            progress.report(f"Forecasting the book of {window.label(origin)}")
            try:
                run.add(model, origin, horizon)
            except LoanHazardError as error:
                sentence = "The origin {subject} is left out. {error}"
                failure = caution(
                    "backtest_origin_left_out", sentence, window.label(origin), error=str(error)
                )
                run.remarks.append(failure)
    if not run.fits:
        raise LoanHazardError(f"No book could be forecast. {failure}")
    if _is_estimator(model):
        sentence = (
            "At each origin the model is fitted anew to the periods up to then. The loans then active are "
            "projected on the market that followed, and an exit counts at its scheduled balance."
        )
        method = note("backtest_method", sentence)
    else:
        sentence = (
            "The model is already fitted, and is used as it is. If it has seen the periods after an origin, "
            "this is no test of a forecast. Pass an estimator, such as fit.estimator, to refit at each."
        )
        method = caution("backtest_not_refitted", sentence)
    remarks = [method, *run.remarks]
    for warning in at_level("warning", remarks):
        warn(warning)
    curves = pd.concat(run.curves, ignore_index=True)
    return BookBacktest(
        pd.DataFrame(run.rows), curves, run.fits, at_level("note", remarks), at_level("warning", remarks)
    )
