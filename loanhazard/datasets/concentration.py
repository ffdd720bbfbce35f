"""How concentrated lending is, by region and period."""

import pandas as pd

from loanhazard.datasets.market.headers import arrange
from loanhazard.datasets.small_tables import read_table
from loanhazard.datasets.tables.table import key
from loanhazard.errors import LoanHazardError, listed, warn
from loanhazard.files import PathLike
from loanhazard.notes import caution

# Published shares are rounded, so they add up to a little more or less than the whole.
_ROUNDING = 0.02


def concentration_index(shares: PathLike | pd.DataFrame) -> pd.DataFrame:
    """The Herfindahl-Hirschman index of lenders' market shares, for the `series` of `read_market`.

    Parameters
    ----------
    shares
        A file or a DataFrame with ``period`` (or ``year``), an optional region (``state``, ``metro``,
        ``zip3`` or ``region``), an optional ``lender`` whose rows are added up, and either ``volume`` or
        ``share``. Volumes are divided by their market's total. Shares are taken as given, as fractions if
        no market's add up to more than 1 and else in percent, so small lenders may be left out.

    Returns
    -------
    pandas.DataFrame
        The period and region columns, and ``value``: the sum of squared shares in percent, which is
        10,000 for one lender and 2,500 for four equal ones.
    """
    table = read_table(shares)
    name = "The table of shares" if isinstance(shares, pd.DataFrame) else str(shares)
    by_key = {key(header): header for header in table.columns}
    size = next((by_key[word] for word in ("volume", "share", "marketshare") if word in by_key), None)
    if size is None:
        raise LoanHazardError(f"{name} needs a column named share or volume. It has {listed(table.columns)}.")
    headers = arrange(name, list(table.columns))
    market = [header for header in (headers.region, headers.year, headers.period) if header is not None]
    lender = [by_key["lender"]] if "lender" in by_key else []
    for header in (*market, *lender, size):
        values = pd.to_numeric(table[header], errors="coerce") if header == size else table[header]
        bad = ~(values >= 0) if header == size else values.isna()
        if bad.any():
            row = ", ".join(map(str, table[bad].iloc[0]))
            wanted = "a number of 0 or more" if header == size else "a value"
            raise LoanHazardError(f'{name} needs {wanted} in column "{header}" of the row "{row}". Mend it.')
    if lender:
        table = table.groupby(market + lender, as_index=False)[size].sum()

    total = table.groupby(market)[size].transform("sum")
    whole = total if key(size) == "volume" else 1 if total.max() <= 1 + _ROUNDING else 100

    def markets(marked: pd.Series) -> str:
        return listed(" ".join(map(str, row)) for row in table.loc[marked, market].drop_duplicates().values)

    covered = total / whole
    impossible = ~((covered > 0) & (covered <= 1 + _ROUNDING))
    if impossible.any():
        raise LoanHazardError(
            f"{name}: the shares of {markets(impossible)} add up to nothing or to over 100%. Check that "
            "each market has its own period and region, and name the column volume if it holds amounts."
        )
    if (covered < 1 - _ROUNDING).any():
        sentence = (
            "The shares of {markets} add up to less than 100%. The other lenders are taken to be too small "
            "to count."
        )
        warn(caution("partial_shares", sentence, markets=markets(covered < 1 - _ROUNDING)))
    return table.assign(value=(100 * table[size] / whole) ** 2).groupby(market, as_index=False)["value"].sum()
