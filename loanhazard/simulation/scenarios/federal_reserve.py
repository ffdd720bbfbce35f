"""The Federal Reserve's supervisory scenario tables."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.market.history import month_label
from loanhazard.datasets.small_tables import read_table
from loanhazard.errors import LoanHazardError, listed
from loanhazard.files import PathLike
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.scenarios.stated import LOWEST_RATE, Scenario

HEADERS = {
    "house_prices": "house price index",
    "mortgage_rate": "mortgage rate",
    "unemployment": "unemployment rate",
    "short_rate": "3-month treasury rate",
}


@dataclass(frozen=True, eq=False)
class _Supervisory(Scenario):
    """`table` is indexed by the middle month of each quarter, and is history up to `jump_off`."""

    table: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    jump_off: int = 0

    def moves(self, economy: Economy, series: str, where: str | int | None) -> Floats:
        known = self.table[series].dropna()
        first = min(economy.start_month, self.jump_off)
        if first < known.index[0]:
            raise LoanHazardError(
                f'The history table of "{self.name}" begins after the economy starts, in {economy.start}. '
                "Give the whole table, or start the economy later."
            )
        values = np.log(known) if series == "house_prices" else known
        path = np.interp(np.arange(first, known.index[-1] + 1), known.index, values)
        return path - path[0]

    def short_rate_moves(self, economy: Economy) -> Floats | None:
        needed = self.table.loc[min(economy.start_month, self.jump_off) - 2 :]
        if "short_rate" not in needed or needed["short_rate"].isna().any():
            return None
        return self.moves(economy, "short_rate", None)

    def rule(self, economy: Economy) -> str:
        gap, jump_off = self.jump_off - economy.start_month, month_label(self.jump_off)
        timing = ""
        if gap > 0:
            timing = f" The history table bridges the {gap} months from the start to its own, in {jump_off}."
        elif gap < 0:
            timing = f" It is moved {-gap} months later, from {jump_off}, so that all of it lies ahead."
        return (
            "every region takes the table's house-price growth, and its changes in unemployment and the "
            f"mortgage rate, to no less than {LOWEST_RATE}%, up to its quarter of "
            f"{month_label(self.table.index[-1])}.{timing}"
        )


def _column(table: pd.DataFrame, header: str, path: PathLike) -> pd.Series:
    found = [position for position, name in enumerate(table.columns) if name.startswith(header)]
    if len(found) != 1 or table.empty:
        raise LoanHazardError(
            f'{path} needs one column "{header}" with rows, and its columns are {listed(table.columns)}. '
            "Use one of the Federal Reserve's domestic tables."
        )
    return table.iloc[:, found[0]]


def _read(path: PathLike, *, complete: bool) -> tuple[str, pd.DataFrame]:
    table = read_table(path).rename(
        columns=lambda name: " ".join(str(name).lower().replace("_", " ").split())
    )
    dates = _column(table, "date", path).astype(str).str.strip()
    quarters = dates.str.extract(r"^(\d{4})[ :-]?[Qq]([1-4])$")
    if quarters[0].isna().any():
        raise LoanHazardError(f'{path} has dates unlike "2025 Q1": {listed(dates[quarters[0].isna()])}.')
    months = (quarters[0].astype(int) - 1970) * 12 + quarters[1].astype(int) * 3 - 2
    columns = {}
    for name, header in HEADERS.items():
        if name == "short_rate" and not table.columns.str.startswith(header).any():
            continue
        texts = _column(table, header, path)
        columns[name] = pd.to_numeric(texts, errors="coerce").astype(float)
        bad = ~(np.isfinite(columns[name]) & ((columns[name] > 0) | (name == "short_rate"))) & (
            complete | texts.notna()
        )
        if bad.any():
            raise LoanHazardError(f'{path} needs a positive number for "{header}" in {listed(dates[bad])}.')
    values = pd.DataFrame(columns).set_axis(months.to_numpy()).sort_index()
    if (np.diff(values.index) != 3).any():
        raise LoanHazardError(
            f"{path} repeats or skips a quarter. Give one scenario a file, a row a quarter."
        )
    named = "scenario name" in table
    return str(_column(table, "scenario name", path).iloc[0]) if named else "", values


def read_fed_scenario(path: PathLike, *, history: PathLike, name: str | None = None) -> Scenario:
    """Read a domestic supervisory scenario of the Federal Reserve, such as the severely adverse one.

    Every region takes its house-price growth, and its changes in unemployment and the mortgage rate. A
    quarter's value sits at its middle month. If the economy starts before the scenario does, the history
    table bridges the gap; if after, the scenario is moved to begin at the start. Past its last quarter, house
    prices grow at the economy's drift, and rates and unemployment revert to its means.

    Parameters
    ----------
    history
        The same release's table of domestic history. The index has its own base, so without it the first
        quarter's growth, often the worst of the scenario, is unknown.
    name
        By default, the name in the table.
    """
    own_name, future = _read(path, complete=True)
    past = _read(history, complete=False)[1]
    jump_off = int(future.index[0]) - 3
    if jump_off not in past.drop(columns="short_rate", errors="ignore").dropna().index:
        raise LoanHazardError(
            f"{history} lacks the quarter of {month_label(jump_off)}, just before the scenario in {path}. "
            "Give the history table of the same release as `history`."
        )
    return _Supervisory(name or own_name or "supervisory", pd.concat([past.loc[:jump_off], future]), jump_off)
