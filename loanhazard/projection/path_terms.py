"""A model's terms, laid out for the kernels: constants by row, loadings by loan, and functions of paths."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.outcomes import CAUSES
from loanhazard.errors import LoanHazardError, suggestion
from loanhazard.projection.assumptions import LossModel
from loanhazard.projection.path_losses import DEFAULT, LINKS, PREPAY, SEVERITY, Predictors

if TYPE_CHECKING:
    from loanhazard.hazards.results.fitted_hazards import FittedHazards, MovingTerm


@dataclass(frozen=True, eq=False)
class State(Mapping[str, Any]):
    """Some loan-periods on some paths. Each value broadcasts to shape (loan-periods, paths)."""

    model: LossModel
    loans: pd.DataFrame
    loan: Ints
    by_row: Mapping[str, Any]
    by_path: Mapping[str, Floats]
    paths: int
    _flat: dict[str, Any] = field(default_factory=dict)

    def __iter__(self) -> Iterator[str]:
        own = [name for name in self.loans.columns if not str(name).startswith("_")]
        return iter(dict.fromkeys([*self.by_path, *self.by_row, *own]))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __getitem__(self, name: str) -> Any:
        if name in self.by_path:
            return self.by_path[name]
        if name not in self:
            raise LoanHazardError(f'The state of a path has no column "{name}". {suggestion(name, self)}')
        return (
            np.asarray(self.flat(name)).reshape(-1, self.paths)
            if self._is_band(name)
            else np.asarray(self._of_rows(name))[:, None]
        )

    def _is_band(self, name: str) -> bool:
        source = self.model.source(name)
        return source != name and (source in self.by_path or source in self.by_row)

    def _of_rows(self, name: str) -> Any:
        if name in self.by_row:
            return self.by_row[name]
        column = self.loans[name]
        return (column.to_numpy() if column.dtype.kind in "fiub" else column.array).take(self.loan)

    def flat(self, name: str) -> Any:
        """A column with a value for each loan-period and path, as formulas take it."""
        if name not in self._flat:
            if self._is_band(name):
                source = self.model.source(name)
                self._flat[name] = self.model.bands[source].cut(self.flat(source))
            elif name in self.by_path and (name != "house_value" or name not in self.model.sources):
                self._flat[name] = self.by_path[name].ravel()
            else:
                self._flat[name] = self._of_rows(name).repeat(self.paths)
        return self._flat[name]


# Fills one or more slots of shape (loan-periods, paths), which come as one array.
Filler = Callable[[State, Floats], None]


def _fill_terms(terms: list["MovingTerm"], state: State, out: Floats) -> None:
    from loanhazard.hazards.formula.design import Bases

    # Evaluated together, the columns of a spline share one computation of its basis.
    bases = Bases({name: state.flat(name) for term in terms for name in term.columns})
    for term, slot in zip(terms, out, strict=True):
        slot.reshape(-1)[:] = bases.product(term.atoms)


def _fill_fitted_severity(severity: Any, state: State, out: Floats) -> None:
    frame = pd.DataFrame({name: state.flat(name) for name in severity.columns}, copy=False)
    out.reshape(-1)[:] = severity.predict(frame)


def _fill_given_severity(severity: Callable[..., Any], state: State, out: Floats) -> None:
    out[0] = severity(state)


def _fill_given_hazard(hazard: Callable[..., Any], state: State, out: Floats) -> None:
    chances = hazard(state)
    if not isinstance(chances, tuple | list) or len(chances) != 2:
        raise LoanHazardError("A hazard function must return a pair: the prepay and default probabilities.")
    out[PREPAY], out[DEFAULT] = chances
    if not (out.min() >= 0 and (out[PREPAY] + out[DEFAULT]).max() <= 1 + 1e-12):
        raise LoanHazardError(
            "A hazard function must return probabilities of 0 or more that add to at most 1."
        )


class Terms:
    """The predictors of some loans. The first slots hold `model.simulated`, and `fillers` fill the rest."""

    def __init__(self, model: LossModel, rows: State) -> None:
        self.model, self.rows = model, rows
        self.fillers: list[tuple[slice, Filler]] = []
        self._slots = {name: slot for slot, name in enumerate(model.simulated)}
        self._offsets = np.zeros((3, len(rows.loan)))
        self._loadings: list[tuple[int, int, Floats | float]] = []
        self.slot_count = len(self._slots)
        if model.hazard is not None:
            slot = self._new_slots(partial(_fill_given_hazard, model.hazard), 2)
            self._loadings += [(PREPAY, slot, 1.0), (DEFAULT, slot + 1, 1.0)]
        if model.hazards is not None:
            self._add_hazards(model.hazards)
        self._add_severity(model.severity)

    def _new_slots(self, filler: Filler, count: int = 1) -> int:
        first, self.slot_count = self.slot_count, self.slot_count + count
        self.fillers.append((slice(first, self.slot_count), filler))
        return first

    def _add_hazards(self, hazards: "FittedHazards") -> None:
        rows, model = self.rows, self.model
        age, stratum = rows.by_row["age"], hazards.strata_of(rows.loans)[rows.loan]
        by_path = {name for name in model.moving if model.source(name) in model.simulated}
        computed: dict[Any, tuple[int, MovingTerm]] = {}
        for predictor, cause in enumerate(CAUSES):
            split = hazards.split(cause, rows.loans, model.moving)
            baseline = hazards.log_baseline(cause, np.arange(1, age.max() + 1))
            self._offsets[predictor] = baseline[stratum, age - 1] + split.fixed[rows.loan]
            for term in split.terms:
                if by_path.isdisjoint(term.columns):
                    values = term.function({name: rows.flat(name) for name in term.columns})
                    self._offsets[predictor] += term.loading[rows.loan] * values
                elif term.column:
                    self._loadings.append((predictor, self._slots[term.column], term.loading))
                else:
                    slot, _ = computed.setdefault(term.atoms, (self.slot_count + len(computed), term))
                    self._loadings.append((predictor, slot, term.loading))
        if computed:
            self._new_slots(partial(_fill_terms, [term for _, term in computed.values()]), len(computed))

    def _add_severity(self, severity: Any) -> None:
        rows = self.rows
        if isinstance(severity, Real):
            self._offsets[SEVERITY] = severity
            return
        is_fit = hasattr(severity, "linear_form")
        form = severity.linear_form(rows.loans, moving=self.model.moving) if is_fit else None
        if form is None:
            filler = partial(_fill_fitted_severity if is_fit else _fill_given_severity, severity)
            self._loadings.append((SEVERITY, self._new_slots(filler), 1.0))
            return
        self._offsets[SEVERITY] = form[0][rows.loan]
        for name, loading in form[1].items():
            if name in self._slots:
                self._loadings.append((SEVERITY, self._slots[name], loading))
            else:
                self._offsets[SEVERITY] += loading[rows.loan] * rows.flat(name)

    def predictors(self) -> Predictors:
        """The arrays that the kernel reads."""
        loans, hazards = self.rows.loans, self.model.hazards
        loadings = np.zeros((len(loans), 3, self.slot_count))
        for predictor, slot, loading in self._loadings:
            loadings[:, predictor, slot] += loading
        multipliers = np.ones((1, 2)) if hazards is None else np.array(hazards.multipliers, float, order="C")
        link = LINKS.index("probability" if hazards is None else hazards.link)
        return Predictors(link, self._offsets, loadings, multipliers)
