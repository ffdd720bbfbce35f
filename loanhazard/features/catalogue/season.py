"""The season: people move house, and so repay their loans, most often in summer."""

from loanhazard.features.feature import Feature

FEATURE = Feature(
    name="season",
    label="Month of the year",
    unit="1 is January",
    meaning="the month of the year in which the period falls, from 1 to 12",
    formula=lambda at: (at.month % 12 + 1).astype("int8"),
)
