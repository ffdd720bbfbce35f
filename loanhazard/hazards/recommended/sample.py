"""A small sample of a panel's rows, on which to judge what terms it can support."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.outcomes import CAUSE_CODES, CAUSES, OUTCOMES
from loanhazard.datasets.panel import Panel, stack
from loanhazard.datasets.partition import Partition
from loanhazard.datasets.sampling import loan_draws
from loanhazard.errors import LoanHazardError
from loanhazard.features.contract import age_span

_MOST_EVENTS = 20_000
_MOST_ROWS = 30_000


@dataclass(frozen=True, eq=False)
class RowSample:
    """Rows at risk and rows with an exit. Which are drawn depends only on their loan's id and their age.

    Attributes
    ----------
    rows
        Rows drawn with equal chances.
    exits
        By cause, rows that end in it: all of them, unless they are very many.
    events
        By cause, the number of exits in the whole panel.
    gaps
        By column, the share of the whole panel's rows that have no value.
    months
        The calendar span of the panel, or None without a calendar.
    """

    rows: pd.DataFrame
    exits: dict[str, pd.DataFrame]
    events: dict[str, int]
    gaps: dict[str, float]
    months: int | None


def _counts(partition: Partition, columns: Collection[str]) -> tuple[Counter[str], list[int]]:
    """The rows, the exits and each column's gaps; and the first and last calendar period, if any."""
    outcome, lengths = partition.periods["outcome"].to_numpy(), np.diff(partition.offsets)
    counts = Counter({cause: int((outcome == CAUSE_CODES[cause]).sum()) for cause in CAUSES})
    counts["rows"] = len(outcome)
    for name in columns:
        moves = name in partition.periods
        gaps = partition.periods[name].isna() if moves else partition.loans[name].isna() * lengths
        counts[f"no {name}"] = int(gaps.sum())
    if "origination" not in partition.loans or not len(outcome):
        return counts, []
    origination = partition.loans["origination"].array
    numbers = origination.asi8 if isinstance(origination, pd.arrays.PeriodArray) else np.asarray(origination)
    first, last = (numbers + ages for ages in age_span(partition))
    return counts, [first[lengths > 0].min(), last[lengths > 0].max()]


def row_draws(partition: Partition, purpose: str) -> Floats:
    """A uniform number for each row, which depends only on its loan's id, its age and the purpose."""
    loans = loan_draws(partition.loans["loan_id"], 0, purpose)[partition.loan_of_row()]
    # Steps of the golden ratio spread a loan's rows evenly over [0, 1).
    return (loans + 0.618033988749895 * partition.periods["age"].to_numpy()) % 1


def _drawn(partition: Partition, columns: Collection[str], chances: dict[str, float]) -> pd.DataFrame:
    draws, periods = row_draws(partition, "terms"), partition.periods
    at_risk = draws < chances["rows"]
    keep = at_risk.copy()
    for cause in CAUSES:
        keep |= (periods["outcome"].to_numpy() == CAUSE_CODES[cause]) & (draws < chances[cause])
    rows = np.flatnonzero(keep)
    moving = periods[[name for name in periods if name in ("outcome", *columns)]].take(rows)
    fixed = partition.loans[[name for name in columns if name not in periods]].take(
        partition.loan_of_row()[rows]
    )
    table = pd.concat([moving.reset_index(drop=True), fixed.reset_index(drop=True)], axis=1)
    return table.assign(outcome=np.take(OUTCOMES, table["outcome"]), _at_risk=at_risk[rows])


def sample_rows(panel: Panel, columns: Collection[str]) -> RowSample:
    """Draw from `panel` the named columns, of which ``age`` is one."""
    parts = list(panel.map(_counts, columns))
    counts: Counter[str] = sum((one for one, _ in parts), Counter())
    events = {cause: counts[cause] for cause in CAUSES if counts[cause]}
    if not events:
        raise LoanHazardError(
            "No loan prepays or defaults, so there is nothing to fit. Give loans with their outcomes; "
            "a tape of live loans is for `loanhazard price`."
        )
    chances = {cause: _MOST_EVENTS / max(counts[cause], 1) for cause in CAUSES}
    table = stack(panel.map(_drawn, columns, chances | {"rows": _MOST_ROWS / counts["rows"]}))
    ends = [period for _, pair in parts for period in pair]
    months = int(max(ends) - min(ends) + 1) * 12 // panel.periods_per_year if ends else None
    return RowSample(
        rows=table[table["_at_risk"]],
        exits={cause: table[table["outcome"] == cause] for cause in events},
        events=events,
        gaps={name: counts[f"no {name}"] / counts["rows"] for name in columns},
        months=months,
    )
