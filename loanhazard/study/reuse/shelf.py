"""Reusing, in a later run, the stages of a study that an edit did not touch.

A stage's key is made of the inputs' content, the code, and every setting but those that the stage is known
not to read. So a new setting makes all stages run again until it is listed here.
"""

import hashlib
import json
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from loanhazard.datasets.cache import cache_folder
from loanhazard.errors import LoanHazardError
from loanhazard.study.reuse.kept_results import read_result, write_result
from loanhazard.study.schema import Study

_LABELS = ("title", "reuse", "fees")
_PRICES = ("pricing", "economy", "scenarios", "collateral", "transitions")
_MODELS = ("model", "compare")
_UNREAD = {
    "economy": (*_MODELS, "pricing", "curves", "scenarios", "validation", "forecasts"),
    "model": (*_PRICES, "compare", "curves", "validation", "forecasts"),
    "rival": (*_PRICES, "model", "curves", "validation", "forecasts"),
    "curves": (*_PRICES, "compare", "validation", "forecasts"),
    "multipliers": (*_MODELS, "economy", "scenarios", "curves", "validation", "forecasts"),
    "fans": (*_MODELS, "scenarios", "curves", "validation", "forecasts"),
    "active book": ("compare", "curves", "validation"),
    "checks": ("compare", "scenarios", "curves", "validation", "forecasts"),
    "descriptive tables": ("compare", "scenarios", "curves", "validation", "forecasts"),
    "validation": ("scenarios",),
    "book backtest": ("compare", "economy", "scenarios", "curves"),
    "rival's hold-out": (*_PRICES, "model", "curves", "forecasts"),
    "rival's backtest": (*_PRICES, "model", "curves", "validation"),
    "table of rivals": ("scenarios", "curves"),
}
_DAYS_KEPT = 30
_MOST_BYTES = 2**30
_UNREADABLE = (OSError, EOFError, ValueError, TypeError, LookupError, zipfile.BadZipFile)


@cache
def _code_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _stamps(record: Mapping[str, Any]) -> list[tuple[int, int]]:
    statuses = (Path(one["path"]).stat() for one in record["inputs"])
    return [(status.st_size, status.st_mtime_ns) for status in statuses]


@dataclass(eq=False)
class Shelf:
    """The kept stages of runs on these inputs. `record` is the run's, without the study file among them."""

    folder: Path
    study: Study
    record: Mapping[str, Any]
    stamps: list[tuple[int, int]]
    reused: list[str] = field(default_factory=list)

    def _path(self, stage: str, subject: str) -> Path:
        # Whether a key was written matters, and not only its value.
        settings = self.study.model_dump(mode="json", exclude_unset=True)
        read = {key: value for key, value in settings.items() if key not in (*_LABELS, *_UNREAD[stage])}
        facts = [stage, subject, read, self.study.wants_fees, self.record["inputs"], self.record["versions"]]
        return (
            self.folder / f"{hashlib.sha256(json.dumps([_code_digest(), *facts]).encode()).hexdigest()}.npz"
        )

    def take(self, stage: str, subject: str) -> Any:
        """What was kept of a stage, or None if nothing was or it is damaged."""
        path = self._path(stage, subject)
        try:
            kept = read_result(path)
            path.touch()
        except _UNREADABLE:
            return None
        self.reused.append(f"{stage} ({subject})" if subject else stage)
        return kept

    def put(self, stage: str, subject: str, result: Any) -> None:
        """Keep a stage's result if that can be done, and no input has changed since it was hashed."""
        with suppress(OSError, TypeError, LoanHazardError):
            if _stamps(self.record) == self.stamps:
                write_result(result, self._path(stage, subject))


def _tidy(folder: Path) -> None:
    """Remove what has not been used lately, and the least recently used beyond a limit of size."""
    total, oldest = 0, time.time() - _DAYS_KEPT * 86_400
    statuses = {path: path.stat() for path in folder.glob("*.npz")}
    for path, status in sorted(statuses.items(), key=lambda item: -item[1].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES or status.st_mtime < oldest:
            path.unlink(missing_ok=True)


def shelf_of(study: Study, study_file: Path, record: Mapping[str, Any]) -> Shelf | None:
    """The shelf for a run with this record, or None if the study wants none or the cache is closed."""
    if not (study.defaults.shortcuts if study.reuse is None else study.reuse):
        return None
    inputs = [one for one in record["inputs"] if Path(one["path"]) != study_file.resolve()]
    record = {"inputs": inputs, "versions": record["versions"]}
    try:
        folder = cache_folder(study.loans.cache) / "stages"
        folder.mkdir(0o700, exist_ok=True)
        with suppress(FileNotFoundError):
            _tidy(folder)
        return Shelf(folder, study, record, _stamps(record))
    except (OSError, LoanHazardError):
        return None
