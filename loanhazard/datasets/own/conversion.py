"""From the cells of users' files to typed rows, in two passes: one learns the spelling, and one reads."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.own import codes
from loanhazard.datasets.own.layout import recognise
from loanhazard.datasets.own.roles import ROLES, UnknownRolesError, as_setting
from loanhazard.datasets.own.settings import NUMBER_ROLES, PERIOD_ROLES, PLACE, ROWS_A_FILE, Settings
from loanhazard.datasets.own.values import checked_values, read_ids
from loanhazard.datasets.quality import Finding
from loanhazard.datasets.tables import periods
from loanhazard.datasets.tables.cells import distinct, matching
from loanhazard.datasets.tables.columns import ColumnEvidence, missing_words, read_labels
from loanhazard.datasets.tables.numbers import NumberEvidence, Witness, decimal_marks, read_numbers
from loanhazard.datasets.tables.opening import Batch, data_batches
from loanhazard.datasets.tables.places import LEVELS, region_label
from loanhazard.datasets.tables.table import Table
from loanhazard.datasets.tables.units import LARGEST_FRACTION, UnitCheck
from loanhazard.errors import LoanHazardError, listed
from loanhazard.progress import report


class Conversion:
    """Reads tables of one layout as Arrow tables of one schema, under the panel's column names.

    Periods become numbers, counted from 1970 where `has_calendar`. With `hold`, cells are kept in memory
    between the passes.
    """

    def __init__(self, tables: Sequence[Table], settings: Settings, *, hold: bool) -> None:
        self.tables, self.settings = tables, settings
        self.layout, self._headers = recognise(tables, settings)
        self.names = self._headers[0]
        self.findings: list[Finding] = []
        self.outcomes: dict[str, str] = {}
        self._held: list[list[Batch]] | None = [] if hold else None
        self._numbers: dict[str, NumberEvidence] = defaultdict(NumberEvidence)
        self._others: dict[str, ColumnEvidence] = defaultdict(ColumnEvidence)
        self._dates = periods.DateEvidence()
        self._time_kinds: dict[str, Witness] = {}
        self._whole_zip = False
        self._batches = 0
        self._learn()

    @property
    def has_calendar(self) -> bool:
        """Whether the periods read so far are dates."""
        return "date" in self._time_kinds

    def place(self, place: int) -> str:
        """The file and line of a value of the `PLACE` column."""
        return self.tables[place // ROWS_A_FILE].place(place % ROWS_A_FILE)

    def dtype(self, name: str) -> pd.CategoricalDtype | None:
        """The levels of a column that came as a categorical, in its own order."""
        seen = self._others.get(name)
        return pd.CategoricalDtype(list(seen.levels), seen.ordered) if seen and seen.levels else None

    def _learn(self) -> None:
        for table, headers in zip(self.tables, self._headers, strict=True):
            if self._held is not None:
                self._held.append([])
            for batch in data_batches(table, self.findings):
                report("Looking through the loan files", self._batches)
                self._batches += 1
                if self._held is not None:
                    self._held[-1].append(batch)
                for name, header in headers.items():
                    self._see(batch, name, header)
        if not self._batches:
            raise LoanHazardError(f"{self.tables[0].name} has no rows. Check that it was saved whole.")
        spelling = self.settings.spelling
        numeric = {name: seen.numbers for name, seen in self._others.items() if seen.holds_numbers}
        delimiters = {table.delimiter for table in self.tables}
        self.decimal = decimal_marks(self._numbers | numeric, delimiters, spelling.decimal)
        self.day_first = self._dates.day_first(spelling.date_order)
        self.findings += [seen.stray_text(name) for name, seen in self._others.items()]
        self.findings += self._dates.findings(spelling.date_order)
        self._spellings = {name: seen.usual_spellings() for name, seen in self._others.items()}

    def _see(self, batch: Batch, name: str, header: str) -> None:
        if name in NUMBER_ROLES:
            self._numbers[name].see(batch, header)
        elif name in PERIOD_ROLES:
            self._dates.see(batch, header, name)
        elif name == "zip3":
            self._whole_zip |= bool(
                matching(distinct(batch.columns[header])[0], r"\d{4,5}(-\d{4}|\.0)?").any()
            )
        elif name not in ROLES:
            self._others[name].see(batch, header)

    def typed(self) -> Iterator[pa.Table]:
        """The rows of all the files, a batch at a time."""
        done = 0
        for number, (table, headers) in enumerate(zip(self.tables, self._headers, strict=True)):
            units = {
                name: UnitCheck(name, self.settings.units.get(name), f'{table.name}, column "{header}"')
                for name, header in headers.items()
                if name in LARGEST_FRACTION and name in ROLES
            }
            for batch in data_batches(table, []) if self._held is None else self._held[number]:
                columns = {
                    name: self._read(batch, name, header, units.get(name))
                    for name, header in headers.items()
                    if name not in ("default_flag", "prepay_flag")
                }
                if "outcome" not in headers and ("default_flag" in headers or "prepay_flag" in headers):
                    columns["outcome"] = codes.flag_codes(batch, headers)
                yield pa.table({**columns, PLACE: batch.rows + number * ROWS_A_FILE})
                done += 1
                report("Reading the loan files", done, self._batches)
            self.findings += [finding for check in units.values() for finding in check.conclude()]
        self._held = None

    def _read(self, batch: Batch, name: str, header: str, unit: UnitCheck | None) -> pa.Array | np.ndarray:
        if name == "loan_id":
            return read_ids(batch, header)
        if name == "outcome":
            return self._outcomes(batch, header)
        if name == "resolved":
            return codes.is_set(batch, header)
        if name in PERIOD_ROLES:
            return self._periods(batch, name, header)
        if name in self.decimal:
            numbers = read_numbers(batch, header, self.decimal[name])
            self.findings.append(missing_words(name, numbers.missing_words))
            if name not in NUMBER_ROLES:
                whole = self._others[name].numbers.all_whole and np.abs(numbers.values).max() < 2**63
                return numbers.values.astype(np.int64) if whole else numbers.values
            values = numbers.values if unit is None else unit.read(numbers)
            return checked_values(batch, name, header, values, self.settings, self.findings)
        if name in LEVELS:
            labels, found = read_labels(batch, header, name, lambda x: region_label(name, x, self._whole_zip))
        elif self._others[name].levels:
            labels, found = read_labels(batch, header, name, str, missing=())
        else:
            labels, found = read_labels(batch, header, name, lambda x: self._spellings[name].get(x, x))
        self.findings += found
        return labels

    def _outcomes(self, batch: Batch, header: str) -> Ints:
        stated = self.settings.outcomes
        values = codes.outcome_codes(batch, header, stated)
        labels = distinct(batch.columns[header])[0].to_pylist()
        labels += [""] if pc.any(batch.columns[header].is_null()).as_py() else []
        meanings = {label: codes.meaning(label, stated) for label in labels}
        if values.min() < 0:
            guess = codes.guess_outcomes(labels[:50], stated)
            unknown = [f'"{label}"' for label, outcome in meanings.items() if outcome is None]
            example: Mapping[str, object] = guess
            if sum(map(len, guess.values())) < len(labels):
                example = {"removed": [label for label in labels if meanings[label] is None][:1]}
            raise UnknownRolesError(
                f"{batch.cell(header, int(np.argmin(values)))}, which is not a known outcome. List the "
                f"meaning of {listed(unknown)} under active, prepay, default, matured or removed, as in "
                f"{as_setting('outcomes', example)}.",
                {role: self.names[role] for role in ROLES if role in self.names},
                guess,
                batch.table.headers,
            )
        self.outcomes |= {label: outcome for label, outcome in meanings.items() if outcome}
        return values

    def _periods(self, batch: Batch, name: str, header: str) -> Floats:
        per_year = self.settings.periods_per_year
        dates = periods.read_dates(batch, header, self.day_first, self._dates.has_serials(name))
        is_year = (dates.count >= 1900) & (dates.count < 2200)
        if per_year in (4, 12):
            batch.check(header, is_year, ", which is a year. Add the month, or set periods_per_year=1.")
        month = np.where(is_year & (per_year == 1), (dates.count - 1970) * 12, dates.month)
        dated = ~np.isnan(month)
        for kind, cells in (("date", dated), ("count", ~dated & ~np.isnan(dates.count))):
            if cells.any() and kind not in self._time_kinds:
                self._time_kinds[kind] = partial(batch.cell, header, int(np.argmax(cells)))
        if len(self._time_kinds) == 2:
            raise LoanHazardError(
                f"{self._time_kinds['count']()}, a plain number, but {self._time_kinds['date']()}, a date. "
                "Write all periods as dates or all as numbers, or choose other columns with columns=."
            )
        if not dated.any():
            return dates.count
        if per_year not in periods.FREQUENCIES:
            batch.refuse(header, dated, ", a date, but with dates periods_per_year is 12, 4 or 1.")
        batch.check(header, dates.span > 12 // per_year, ", which is a quarter. Set periods_per_year=4.")
        return month // (12 // per_year)
