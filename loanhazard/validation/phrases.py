"""Phrases that the findings of validation and the report share."""

from collections.abc import Iterable, Sequence

import pandas as pd

EXITS = {"prepay": "prepayment", "default": "default"}


def years(count: float) -> str:
    """``1 year`` or ``2.5 years``."""
    return f"{round(count, 2):g} year{'' if count == 1 else 's'}"


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def points(messages: Sequence[str], most: int = 4) -> str:
    """The first few messages, a line each."""
    more = len(messages) - most
    return "\n".join(messages if more < 2 else [*messages[:most], f"There are {more} more like these."])


def joined(words: Iterable[object]) -> str:
    """``a, b and c``."""
    *rest, last = (str(word) for word in words)
    return f"{', '.join(rest)} and {last}" if rest else last


def cell_name(cell: pd.Series, factors: Iterable[str]) -> str:
    """A cell of the pricing matrix: ``fico_band <620, ltv_band >90``."""
    return ", ".join(f"{factor} {cell[factor]}" for factor in factors)
