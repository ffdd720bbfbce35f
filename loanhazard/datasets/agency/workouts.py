"""Modifications and payment deferrals: when each took effect, though its flag may come early or late."""

from typing import Any

import numpy as np

from loanhazard.arrays import Bools
from loanhazard.datasets.agency.timeline import Timeline
from loanhazard.datasets.agency.values import FLAG_STATES
from loanhazard.properties import cached_property

_NEVER, _NOW, _EARLIER, _NOW_OR_EARLIER = range(len(FLAG_STATES))
_MONTHS_BETWEEN_STEPS = 3
# A modification follows a trial of three months.
_MONTHS_BEFORE_A_WORKOUT = 3


class Workouts:
    """What servicers did for the loans of a timeline. Every result has a value for each report."""

    def __init__(self, timeline: Timeline) -> None:
        self._months = timeline

    def _rose(self, values: Any) -> Bools:
        return np.asarray(values > self._months.before(values, np.nan))

    @cached_property
    def _term_moved(self) -> Bools:
        months = self._months
        return np.abs(months.maturity - months.before(months.maturity, months.maturity[months.first])) > 1

    @cached_property
    def _new_terms(self) -> Bools:
        """Whether the maturity moved or the rate fell. A rate that rises is a step agreed earlier."""
        return self._term_moved | self._rose(-self._months.rate)

    def _flagged(self, state: Any, changed: Bools) -> Bools:
        """The months that a flag marks as new. Where it stays on, a new one also needs `changed`."""
        months = self._months
        ever = months.latest(state != _NEVER) >= 0
        now = (state == _NOW) & ((months.before(state, _NEVER) != _NOW) | changed)
        return now | (ever & ~months.before(ever, True)) | ((state == _NOW_OR_EARLIER) & changed)

    @cached_property
    def deferred(self) -> Bools:
        """Whether missed payments were put off to the end of the term in the month."""
        columns = self._months.columns
        return self._flagged(columns["deferral"], self._rose(columns["deferred_balance"]))

    @cached_property
    def modified(self) -> tuple[Bools, Bools]:
        """Whether a modification was flagged in the month, and whether one has been by its end."""
        months = self._months
        state = months.columns["modification"]
        flagged = months.latest(state != _NEVER) >= 0
        # Where no flag says so, a reported age that starts again does.
        unflagged = months.restarted & ~months.each_month(flagged[months.last])
        now = self._flagged(state, self._new_terms) | unflagged
        return now, flagged | (months.latest(now) >= 0)

    def _steps(self) -> Bools:
        """The months in which any part of a modification was reported."""
        months = self._months
        flagged = self.modified[0]
        balance = months.columns["balance"]
        late = months.columns["delinquency"]
        was_late = months.before(late, np.nan)
        capitalised = self._rose(balance) & (months.before(balance, np.nan) > 0) & ~self.deferred
        # Old terms that come back with the old arrears undo a modification, and are no step of it.
        undone = late > was_late + 1
        # Nor is the clearing of arrears that arose after the modification had cured the loan.
        relapsed = (was_late > 0) & (months.before(months.latest(late == 0), -1) >= months.latest(flagged))
        later = self._new_terms | (((capitalised & ~relapsed) | self._rose(months.rate)) & ~undone)
        # Until it is modified, an adjustable loan's rate may fall at any reset.
        resets = months.each_month((months.loans["product"] == "ARM").to_numpy())
        earlier = (
            np.where(resets, self._term_moved, self._new_terms) | (capitalised & (late < was_late))
        ) & ~undone
        return (
            flagged
            | (later & (months.months_since(flagged) <= _MONTHS_BETWEEN_STEPS))
            | (earlier & (months.months_until(flagged) <= _MONTHS_BETWEEN_STEPS))
        )

    @cached_property
    def whole_modifications(self) -> tuple[Bools, Any]:
        """The month that completes each modification, and the report whose terms each month shows.

        Servicers often report one modification in steps, up to three months apart and in any order: the
        flag, the term, the rate, the arrears added to the balance, the cure. Until the last step, the old
        terms and arrears are shown.
        """
        months = self._months
        completed = self._steps()
        shown = months.row.copy()
        steps = np.flatnonzero(completed)
        joined = (np.diff(months.loan[steps]) == 0) & (np.diff(months.age[steps]) <= _MONTHS_BETWEEN_STEPS)
        for step, following in zip(steps[:-1][joined], steps[1:][joined], strict=True):
            completed[step] = False
            shown[step:following] = shown[max(step - 1, months.first_of_row[step])]
        return completed, shown

    @cached_property
    def awaited(self) -> Bools:
        """The few months from the end of forbearance to the deferral or modification that settles it."""
        months = self._months
        completed, shown = self.whole_modifications
        since = months.months_since(months.columns["forbearance"] == 1)
        under_way = shown != months.row
        begun = months.months_until(self.deferred | completed | under_way)
        in_time = (since > 0) & (since + begun <= _MONTHS_BEFORE_A_WORKOUT + 1)
        # The later steps of a modification that began in time belong to it.
        step = months.latest(~months.before(under_way, False))
        return np.asarray(in_time | in_time[step])
