"""Users' own tables as a panel: in memory, or through the disk when they are large."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from loanhazard.datasets.cache import cached_panel
from loanhazard.datasets.own.conversion import Conversion
from loanhazard.datasets.own.loan_rows import LoanRows, in_order
from loanhazard.datasets.own.loan_table import expand, tape
from loanhazard.datasets.own.panel_rows import Survey, assemble, set_ages
from loanhazard.datasets.own.roles import ROLES, UnknownRolesError, as_setting, role_of
from loanhazard.datasets.own.settings import Settings
from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition
from loanhazard.datasets.quality import Finding
from loanhazard.datasets.rows import cut
from loanhazard.datasets.sources import ShortNames, table_files
from loanhazard.datasets.storage.sorting import LoanSorter
from loanhazard.datasets.storage.store import write_manifest, write_partition
from loanhazard.datasets.tables.opening import format_of, open_table
from loanhazard.datasets.tables.table import Table, key
from loanhazard.datasets.tables.text import File
from loanhazard.datasets.tables.typed import FrameTable
from loanhazard.errors import LoanHazardError
from loanhazard.execution import current_settings
from loanhazard.files import PathLike
from loanhazard.progress import report

LARGEST_IN_MEMORY = 64 * 2**20
_MEMORY_PER_BYTE = 30
_PACKING = 6
# A loan table's row becomes many periods, so fewer are taken at a time.
_LOANS_AT_A_TIME = 40_000


def read_frame(frame: pd.DataFrame, settings: Settings) -> Panel:
    """The panel in a DataFrame."""
    return _in_memory([FrameTable(frame)], settings, [], [])


def read_files(paths: Sequence[Path], settings: Settings, cache: PathLike | None) -> Panel:
    """The panel in these files, folders and archives."""
    files, skipped = table_files(paths)
    on_disk = list(dict.fromkeys(file.path for file in files))

    def tables() -> list[Table]:
        stated = {key(header) for header in settings.columns.values()}
        return [
            open_table(f, settings.spelling, lambda h: key(h) in stated or bool(role_of(h))) for f in files
        ]

    if _text_size(files) <= min(LARGEST_IN_MEMORY, current_settings().memory_limit / _MEMORY_PER_BYTE):
        return _in_memory(tables(), settings, on_disk, [skipped])

    def convert(folder: Path) -> None:
        reading = _Reading(Conversion(tables(), settings, hold=False), [skipped])
        with LoanSorter(folder) as sorter:
            for table in reading.source.typed():
                sorter.add(table)
            size = {"rows": _LOANS_AT_A_TIME} if reading.source.layout == "loan_table" else {}
            entries = []
            for index, partition in enumerate(reading.partitions(sorter.whole_loans(**size), folder)):
                entries.append(write_partition(partition, folder, index))
                report("Writing the panel", index + 1)
        write_manifest(folder, entries, recipe={}, **reading.attributes(on_disk))

    return cached_panel(on_disk, {"reader": "own tables", **asdict(settings)}, convert, cache)


def _text_size(files: Sequence[File]) -> float:
    """Roughly the bytes that the files would take as plain text."""
    sizes = {}
    for file in files:
        with file.open() as stream:
            packed = getattr(stream, "raw", None) is None or format_of(file) != "text"
        sizes[file.path] = file.path.stat().st_size * (_PACKING if packed else 1)
    return sum(sizes.values())


def _in_memory(tables: list[Table], settings: Settings, files: list[Path], found: list[Finding]) -> Panel:
    reading = _Reading(Conversion(tables, settings, hold=True), found)
    rows = pa.concat_tables(list(reading.source.typed()))
    partitions = tuple(reading.partitions([rows]))
    return Panel(partitions, **reading.attributes(files))


class _Reading:
    """Builds partitions from typed rows, and gathers what is found on the way."""

    def __init__(self, source: Conversion, findings: list[Finding]) -> None:
        self.source, self.findings, self.layout = source, findings, source.layout
        self.balance_timing: str | None = None
        self._terms: set[float] = set()

    def partitions(self, chunks: Iterable[pa.Table], scratch: Path | None = None) -> Iterator[Partition]:
        """The partitions of tables of whole loans. A panel's rows wait in `scratch` to be surveyed."""
        survey, ordered = Survey(), map(self._rows, chunks)
        for rows in self._surveyed(ordered, survey, scratch) if self.layout == "panel" else ordered:
            if self.layout == "panel":
                partition = assemble(rows, survey, self.balance_timing or "start")
            else:
                partition = expand(rows) if self.layout == "loan_table" else tape(rows)
            self.findings += rows.findings
            terms = rows.numbers("term")
            self._terms |= set(np.unique(terms[~np.isnan(terms)]))
            yield from cut(partition)
        self._check_terms()

    def _surveyed(
        self, ordered: Iterable[LoanRows], survey: Survey, scratch: Path | None
    ) -> Iterator[LoanRows]:
        if scratch is None:
            held = list(ordered)
            for rows in held:
                survey.see(rows)
            self._conclude(survey)
            yield from held
            return
        with tempfile.TemporaryFile(dir=scratch) as waiting:
            for rows in ordered:
                survey.see(rows)
                pickle.dump((rows.frame, rows.starts, rows.places, rows.findings), waiting, protocol=5)
            self._conclude(survey)
            end = waiting.tell()
            waiting.seek(0)
            while waiting.tell() < end:
                frame, starts, places, findings = pickle.load(waiting)
                yield LoanRows(frame, starts, places, self.source, findings)

    def _rows(self, chunk: pa.Table) -> LoanRows:
        if self.layout != "panel":
            return in_order(chunk, self.source, ())
        rows = in_order(chunk, self.source, ["period" if "period" in self.source.names else "age"])
        set_ages(rows)
        return rows

    def _refusal(self, cause: str, columns: dict[str, str], per_year: int | None = None) -> UnknownRolesError:
        first = self.source.tables[0]
        return UnknownRolesError(f"{first.name} {cause}", columns, None, first.headers, per_year)

    def _conclude(self, survey: Survey) -> None:
        source, settings = self.source, self.source.settings
        roles = {name: header for name, header in source.names.items() if name in ROLES}
        time = "period" if "period" in roles else "age"
        if not survey.steps and time not in settings.columns:
            if not survey.counts["exit"]:
                self.layout = "tape"
                return
            if len(survey.times) > 1:
                last = {f"last_{time}": roles.pop(time)}
                raise self._refusal(
                    f"has one row a loan. If that is its whole life, set {as_setting('columns', last)}; "
                    f"if it is one period, set {as_setting('columns', {time: source.names[time]})}.",
                    roles | last,
                )
        step = int(np.gcd.reduce(list(survey.steps))) if survey.steps else 1
        if source.has_calendar and step in (3, 4, 6, 12) and survey.steps.total() >= 10:
            per_year = settings.periods_per_year // step
            raise self._refusal(
                f"has a row only every {step} periods, so most of each loan's exposure would be left out. "
                + (f"Set periods_per_year={per_year}." if per_year in (1, 4) else "Give it a row a period."),
                roles,
                per_year if per_year in (1, 4) else None,
            )
        if "balance" in roles:
            self.balance_timing = settings.balance_timing or survey.balance_timing

    def _check_terms(self) -> None:
        settings = self.source.settings
        if "term" not in self.source.names or "term" in settings.units or not self._terms:
            return
        per_year, terms = settings.periods_per_year, self._terms
        if per_year == 12 and terms <= {5, 10, 15, 20, 25, 30, 35, 40} and terms & {15, 25, 30}:
            unit = "years"
        elif per_year < 12 and terms & {240, 300, 360} and max(terms) > 50 * per_year and per_year > 1:
            unit = "months" if all(term % 12 == 0 for term in terms) else ""
        else:
            return
        if unit:
            raise LoanHazardError(
                f'{self.source.tables[0].name}, column "{self.source.names["term"]}" looks like {unit}. '
                f'State its unit: units={{"term": "{unit}"}} or units={{"term": "periods"}}.'
            )

    def attributes(self, files: Sequence[Path]) -> dict[str, Any]:
        """The panel's attributes, once its partitions are built."""
        source, settings = self.source, self.source.settings
        short = ShortNames(files)
        outcomes: dict[str, list[str]] = {}
        for label, outcome in sorted(source.outcomes.items()):
            outcomes.setdefault(outcome, []).append(label)
        used = {
            **asdict(settings.spelling),
            "units": dict(settings.units) or None,
            "as_of": settings.as_of,
            "balance_timing": self.balance_timing,
        }
        provenance = {
            "layout": self.layout,
            "files": list(short.names.values()),
            "columns": {name: header for name, header in source.names.items() if name in ROLES},
            "outcomes": outcomes,
            "settings": {name: value for name, value in used.items() if value is not None},
        }
        return {
            "periods_per_year": int(settings.periods_per_year),
            "quality": short.report([*source.findings, *self.findings]),
            "provenance": provenance,
        }
