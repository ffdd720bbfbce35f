"""What a table's headers and first rows say it is, and which column plays which role."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loanhazard.datasets.own.codes import NO, code_key, guess_outcomes, meaning
from loanhazard.datasets.own.roles import (
    ROLES,
    UnknownRolesError,
    as_setting,
    find_header,
    guess_roles,
    name_columns,
    role_of,
)
from loanhazard.datasets.own.settings import COUNT_ROLES, EVENT_DATES, OUTCOME_ROLES, PERIOD_ROLES, Settings
from loanhazard.datasets.own.synonyms import synonym_of, synonyms
from loanhazard.datasets.own.values import bare_lengths, checked_values, stated_unit
from loanhazard.datasets.tables.numbers import Numbers
from loanhazard.datasets.tables.opening import named_headers
from loanhazard.datasets.tables.periods import FREQUENCIES, DateEvidence, looks_like_date
from loanhazard.datasets.tables.sample import Sample
from loanhazard.datasets.tables.table import Table, key
from loanhazard.datasets.tables.units import LARGEST_FRACTION, UnitCheck
from loanhazard.errors import LoanHazardError, listed

_TIMES = ("period", "age")
_MOVING = (*_TIMES, "balance", "remaining_term", "current_ltv")
_ENDS = ("last_period", "last_age")
# The roles that a synonym may fill, each with the roles that make it needless.
_BY_SYNONYM = {
    "first_payment": ("origination", "age"),
    "origination": ("first_payment", "age"),
    "age": ("first_payment", "origination", *_ENDS),
    "term": ("maturity",),
    "maturity": ("term",),
    "as_of": ("period", "age", *_ENDS),
    **dict.fromkeys(("balance", "remaining_term", "current_ltv"), _ENDS),
    **dict.fromkeys(("original_balance", "rate", "ltv", "fico", "mi_pct"), ()),
}


@dataclass(frozen=True)
class Source:
    """One table, with the header of each of the panel's columns. A `static` one is joined on the loan."""

    sample: Sample
    headers: dict[str, str]
    static: bool = False

    @property
    def table(self) -> Table:
        """The table itself."""
        return self.sample.table


@dataclass(frozen=True)
class Layout:
    """How some tables are read.

    Attributes
    ----------
    kind
        ``"panel"``, ``"loan_table"`` or ``"tape"``.
    sources
        The tables, with the static ones last.
    roles
        Those of the panel's columns that are no covariates.
    """

    kind: str
    sources: tuple[Source, ...]
    roles: frozenset[str]

    @property
    def names(self) -> dict[str, str]:
        """Each of the panel's columns with its header, in the first table that has it."""
        names: dict[str, str] = {}
        for source in self.sources:
            names |= {name: header for name, header in source.headers.items() if name not in names}
        return names


def _has(names: Mapping[str, str], roles: Sequence[str]) -> bool:
    return any(role in names for role in roles)


def _covariates(names: Mapping[str, str]) -> list[str]:
    return [name for name in names if name not in ROLES]


def _renamed(names: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    return {new.get(name, name): header for name, header in names.items()}


def _is_loan_table(sample: Sample, settings: Settings) -> bool:
    """A panel may repeat each loan's last period, and a loan table may have a column such as `month`."""
    headers = named_headers(sample.table)
    names = name_columns(sample.table.name, headers, settings.columns, without=("period",))
    if not _has(names, _ENDS):
        return False
    times = {"period": periods[0]} if (periods := [h for h in headers if role_of(h) == "period"]) else {}
    times |= {name: names[name] for name in _TIMES if name in names}
    if "loan_id" not in names or not times:
        return True
    return "period" not in settings.columns and sample.has_row_a_loan(names["loan_id"], [*times.values()])


def _can_be_period(header: str, others: Sequence[str], sample: Sample, settings: Settings) -> bool:
    """Whether a column's first cells can be read as periods, of one kind with those under `others`."""
    dated = any(looks_like_date(label) or len(label) == 5 for label in sample.labels(header)[:20])
    numbered = any(len(label) < 5 for other in others for label in sample.labels(other)[:1])
    if not sample.holds_periods(header) or dated == numbered:
        return False
    evidence = DateEvidence()
    for one in (header, *others):
        evidence.see(sample.batch, one, one)
    try:
        evidence.day_first(settings.spelling.date_order)
        evidence.has_serials(header)
    except LoanHazardError:
        return False
    return not dated or settings.periods_per_year in FREQUENCIES


def _can_be_number(role: str, header: str, sample: Sample, settings: Settings) -> bool:
    """Whether a column's first cells can be read in a role."""
    lengths = bare_lengths(sample.batch, header, settings.periods_per_year)
    bare = Sample(sample.table)
    bare.batch = lengths.batch if role in COUNT_ROLES else sample.batch
    values = bare.numbers(header)
    if values is None or np.isnan(values).all():
        return False
    try:
        if role in LARGEST_FRACTION:
            check = UnitCheck(role, settings.units.get(role), "", header)
            values = check.read(Numbers(values, np.zeros(len(values), dtype=bool)))
            check.conclude()
        checked_values(lengths, role, header, values, settings, [])
    except LoanHazardError:
        return False
    in_years = role == "term" and np.nanmax(values) <= 40 and np.isnan(lengths.scales).all()
    return not in_years or stated_unit(role, header, settings) is not None


def _with_synonyms(
    names: dict[str, str], sample: Sample, settings: Settings, others: Mapping[str, str], static: bool
) -> dict[str, str]:
    """`names`, and the roles that neither they nor `others` have and that one column's words stand for.

    A column that cannot be read in its role stays the covariate that it was.
    """
    names = dict(names)
    free = [name for name in _covariates(names) if name == names[name]]
    dates = [names[role] for role in PERIOD_ROLES if role in names]
    for role, rivals in _BY_SYNONYM.items():
        found = synonyms(role, free)
        if len(found) != 1 or _has({**names, **others}, (role, *rivals)) or (static and role in _MOVING):
            continue
        if (
            _can_be_period(found[0], dates, sample, settings)
            if role in PERIOD_ROLES
            else _can_be_number(role, found[0], sample, settings)
        ):
            names[role] = found[0]
    return names


def _spell_names(names: Mapping[str, str], sample: Sample) -> dict[str, str]:
    """New names for the columns of start/stop rows, or none if the table has other rows."""
    free = _covariates(names)
    starts, stops = synonyms("start_age", free), synonyms("stop_age", free)
    if "age" in names and synonym_of(names["age"]) == "stop_age":
        stops = ["age"]
    if len(starts) != 1 or len(stops) != 1 or "period" in names or not _has(names, OUTCOME_ROLES):
        return {}
    start, stop = sample.numbers(names[starts[0]]), sample.numbers(names[stops[0]])
    if start is None or stop is None or np.nanmax(stop, initial=0) > 40_000:
        return {}
    if "age" in names and "loan_id" in names and stops != ["age"]:
        ids = names["loan_id"]
        # A panel may repeat on every row when its loan starts and stops.
        if sample.has_row_a_loan(ids, [names[stops[0]]]) and not sample.has_row_a_loan(ids, [names["age"]]):
            return {}
    if "age" in names and (stop - start == 1).all():
        age = sample.numbers(names["age"])
        if age is not None and ((age == stop).all() or (age == start).all()):
            return {}
    return {"age": "age_in_file", starts[0]: "start_age", stops[0]: "age"}


def _duration_name(names: Mapping[str, str], sample: Sample, settings: Settings) -> dict[str, str]:
    """A new name for the column of durations, in a table of outcomes with a row a loan and no other time."""
    if "age" in names or ("period" in names and key(names["period"]) != "time"):
        return {}
    outcomes = [names[role] for role in OUTCOME_ROLES if role in names]
    labels = (
        [label for header in outcomes for label in sample.labels(header)] if not _has(names, _ENDS) else []
    )
    if all(code_key(label) in NO or meaning(label, settings.outcomes) == "active" for label in labels):
        return {}
    found = [] if _has(names, _TIMES) else synonyms("last_age", _covariates(names))
    # R's survival data call the duration "time". With a start date, or with no ids, it may be a period.
    is_bare = not _has(names, ("origination", "first_payment")) and "period" not in settings.columns
    if key(names.get("period")) == "time" and is_bare and ("loan_id" in names or len(names) == 2):
        found = ["period"]
    if len(found) != 1 or ("loan_id" in names and not sample.has_row_a_loan(names["loan_id"])):
        return {}
    return {found[0]: "last_age"} if _can_be_number("last_age", names[found[0]], sample, settings) else {}


def _event_names(names: Mapping[str, str], sample: Sample, others: Mapping[str, str]) -> dict[str, str]:
    """New names for the columns that date each loan's exit, where nothing else does."""
    known = {**others, **names}
    has_outcome = _has(known, OUTCOME_ROLES)
    if has_outcome and _has(known, (*_TIMES, *_ENDS)):
        return {}
    found = {role: synonyms(role, _covariates(names)) for role in EVENT_DATES}
    new = {found[role][0]: role for role in EVENT_DATES if len(found[role]) == 1}
    filled = [name for name in new if sample.labels(names[name])]
    if not filled or not all(sample.holds_periods(names[name]) for name in filled):
        return {}
    if "outcome" in names and {meaning(x, {}) for x in sample.labels(names["outcome"])} <= {"active"}:
        return {}
    # On a tape, a payoff date that every loan has is its maturity.
    scheduled = [new[name] for name in filled] == ["prepay_date"] and not has_outcome
    return {} if scheduled and not sample.batch.columns[names[filled[0]]].null_count else new


def _named(
    sample: Sample, settings: Settings, others: Mapping[str, str], static: bool = False
) -> tuple[dict[str, str], set[str]]:
    """A table's columns by name, and which of them are roles. `others` are those of its partner in a join."""
    table = sample.table
    without = _MOVING if static else ("period",) if _is_loan_table(sample, settings) else ()
    names = name_columns(table.name, named_headers(table), settings.columns, without)
    new = {} if without else _spell_names(names, sample)
    names = _renamed(names, new)
    names = names if new or static or others else _renamed(names, _duration_name(names, sample, settings))
    events = _event_names(names, sample, others)
    names = _with_synonyms(_renamed(names, events), sample, settings, others, static)
    roles = {*ROLES, *events.values(), *(["start_age"] if new else [])}
    return names, roles & set(names)


def _kind(names: Mapping[str, str], roles: set[str], main: Source, settings: Settings) -> str:
    if "start_age" in roles:
        return "panel"
    times = [main.headers[role] for role in _TIMES if role in main.headers]
    if _has(main.headers, _ENDS) and (not times or _is_loan_table(main.sample, settings)):
        return "loan_table"
    if roles & set(EVENT_DATES):
        by_loan = not times or "loan_id" not in names or main.sample.has_row_a_loan(names["loan_id"], times)
        return "loan_table" if by_loan else "panel"
    has_outcome = _has(names, OUTCOME_ROLES)
    if settings.months_late and not has_outcome and "loan_id" in names:
        has_outcome = not main.sample.has_row_a_loan(names["loan_id"], times)
    return "panel" if has_outcome and times else "tape"


def _lacking(layout: Layout) -> str | None:
    names, kind = layout.names, layout.kind
    has_start = "origination" in names or "first_payment" in names
    has_outcome = bool(layout.roles & {*OUTCOME_ROLES, *EVENT_DATES})
    is_one_life_a_row = kind == "loan_table" and has_outcome and not any(map(_may_be_time, names.values()))
    if "loan_id" not in names and not is_one_life_a_row:
        return "loan_id"
    if kind == "loan_table" and not has_outcome:
        return "outcome"
    if kind == "loan_table" and "last_age" not in names and not has_start:
        return "first_payment or origination"
    if kind == "panel" and "age" not in names and not has_start:
        return "age, first_payment or origination"
    if kind == "panel" and layout.roles & set(EVENT_DATES) and "period" not in names and not has_start:
        return "period, first_payment or origination"
    if kind == "tape" and not has_outcome and not {"original_balance", "balance"} & set(names):
        return "outcome" if "period" in names or "age" in names else "outcome or original_balance"
    return None


def _may_be_time(header: str) -> bool:
    """A bare "age" beside a duration is as a rule the borrower's."""
    return role_of(header) in _TIMES and key(header) not in ("age", "time")


def unknown_roles(
    table: Table, names: Mapping[str, str], settings: Settings, cause: str
) -> UnknownRolesError:
    """The refusal of a table whose columns are not all known, with the best guesses."""
    headers = named_headers(table)
    known = {role: header for role, header in names.items() if role in ROLES}
    guesses = guess_roles(headers, known)
    outcomes = {}
    if guesses.get("outcome") in headers:
        outcomes = guess_outcomes(Sample(table).labels(guesses["outcome"], keep=True)[:50], settings.outcomes)
    new = {role: header for role, header in guesses.items() if role not in known}
    way_out = f"Its columns are {listed(headers, most=30)}. Say which is which, as in "
    way_out += as_setting("columns", new or {"loan_id": "the header", "outcome": "the header"})
    return UnknownRolesError(
        f"{cause} {way_out}{' (a guess from their names)' if new else ''}.", guesses, outcomes, headers
    )


def _for_table(settings: Settings, table: Table) -> Settings:
    """The settings with only the `columns` that this table has."""
    stated = {name: h for name, h in settings.columns.items() if find_header(str(h), table.headers)}
    return replace(settings, columns=stated)


def _split(samples: Sequence[Sample], settings: Settings) -> tuple[list[Sample], list[Sample]]:
    """The main tables and the static ones, of which there are none unless the tables are of two kinds."""
    kinds: dict[frozenset[str], list[Sample]] = {}
    for sample in samples:
        kinds.setdefault(frozenset(map(key, named_headers(sample.table))), []).append(sample)
    if len(kinds) != 2:
        return list(samples), []
    groups = []
    for group in kinds.values():
        table = group[0].table
        dates = ("period",) if sum(role_of(header) == "period" for header in table.headers) > 1 else ()
        names = name_columns(table.name, named_headers(table), _for_table(settings, table).columns, dates)
        if "loan_id" not in names:
            return list(samples), []
        has_time = _has(names, (*_TIMES, *dates)) or bool(synonyms("stop_age", names))
        repeats = has_time and not group[0].has_row_a_loan(names["loan_id"])
        rank = (repeats, _has(names, ("period", *dates)), _has(names, (*OUTCOME_ROLES, *_ENDS, "balance")))
        groups.append((rank, {key(name) for name in names} - {"loanid"}, group))
    (low, few, static), (high, many, main) = sorted(groups, key=lambda group: group[0])
    # Files that share most of their columns are parts of one table, of which one lacks some.
    shared = len(few & many) / max(min(len(few), len(many)), 1)
    if low[0] or low == high or (shared > 0.5 and not (high[1] and not low[1])):
        return list(samples), []
    return main, static


def _like(first: Source, sample: Sample, settings: Settings) -> Source:
    """Another table with the columns of `first`, in any order and spelling."""
    table, headers = sample.table, named_headers(sample.table)
    without = [role for role in _MOVING if role not in first.headers]
    own = name_columns(table.name, headers, settings.columns, without)
    matched = {}
    for name, header in first.headers.items():
        same = own.get(name) if name in ROLES and role_of(header) == name else None
        if found := same or find_header(header, headers):
            matched[name] = found
    odd = [header for name, header in first.headers.items() if name not in matched]
    odd += [header for header in headers if header not in matched.values()]
    if odd:
        raise LoanHazardError(
            f"{first.table.name} and {table.name} have different columns: only one has "
            f"{listed(dict.fromkeys(odd))}. Files of one kind are put end to end, so give them the same "
            "columns or name only one. A file with a row a loan is joined to a monthly one on loan_id."
        )
    return Source(sample, matched, first.static)


def recognise(tables: Sequence[Table], settings: Settings) -> Layout:
    """The layout of tables that are read together."""
    if not tables[0].headers:
        raise LoanHazardError(f"{tables[0].name} is empty. Check the step that made it.")
    main, static = _split([Sample(table) for table in tables], settings)
    own, partner, others = settings, settings, {}
    if static:
        partner = _for_table(settings, static[0].table)
        here = _for_table(settings, main[0].table).columns
        stated = {n: h for n, h in settings.columns.items() if n in here or n not in partner.columns}
        own = replace(settings, columns=stated)
        others = name_columns(static[0].table.name, named_headers(static[0].table), partner.columns, _MOVING)
    names, roles = _named(main[0], own, others)
    sources = [Source(main[0], names)]
    sources += [_like(sources[0], sample, own) for sample in main[1:]]
    if static:
        others, more = _named(static[0], partner, names, static=True)
        fixed = Source(static[0], others, static=True)
        sources += [fixed, *(_like(fixed, sample, partner) for sample in static[1:])]
        roles |= more
    layout = Layout(_kind({**others, **names}, roles, sources[0], own), tuple(sources), frozenset(roles))
    if lacking := _lacking(layout):
        cause = f"{main[0].table.name} has no column that is known as {lacking}."
        raise unknown_roles(main[0].table, layout.names, settings, cause)
    return layout
