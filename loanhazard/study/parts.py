"""Gathering a study's parts, where one that the data cannot support leaves its reason and stops nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from loanhazard import progress
from loanhazard.errors import LoanHazardError, collected_warnings, warn
from loanhazard.notes import Note
from loanhazard.study.reuse.shelf import Shelf

Result = TypeVar("Result")


@dataclass(frozen=True)
class StageResult:
    """All that one stage of a run gave: what it returned, what it added to the parts, and its warnings."""

    value: Any
    found: dict[str, Any]
    skipped: dict[str, str]
    notes: list[Note]
    warnings: list[str]


@dataclass
class Parts:
    """Results and reasons, each under the name of its field of `StudyResults`."""

    found: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    loss: dict[str, Any] = field(default_factory=dict)  # The arguments that every pricing call shares.
    mean_severity: float = 0.25  # The one number that stands for the severity in `loss`.
    shelf: Shelf | None = None

    def _run(self, work: Callable[[], Any]) -> StageResult:
        found, skipped, count = dict(self.found), dict(self.skipped), len(self.notes)
        with collected_warnings() as warnings:
            value = work()
        return StageResult(
            value,
            {name: one for name, one in self.found.items() if name not in found or one is not found[name]},
            {name: why for name, why in self.skipped.items() if why != skipped.get(name)},
            self.notes[count:],
            warnings,
        )

    def stage(self, name: str, work: Callable[[], Result], subject: str = "") -> Result:
        """Do `work`, or take from the shelf what it gave in an earlier run. `name` says what it may read."""
        if self.shelf is None:
            return work()
        result = self.shelf.take(name, subject)
        if result is None:
            result = self._run(work)
            self.shelf.put(name, subject, result)
        else:
            self.found |= result.found
            self.skipped |= result.skipped
            self.notes += result.notes
        for warning in result.warnings:
            warn(warning)
        return result.value

    def attempt(
        self, name: str, task: str, work: Callable[[], Any], excuse: type[LoanHazardError] = LoanHazardError
    ) -> Any:
        """Keep and return the result of `work`, or keep the reason and return None if it raises `excuse`."""
        progress.report(task)
        try:
            self.found[name] = work()
        except excuse as reason:
            self.skipped[name] = str(reason)
        return self.found.get(name)

    def skip(self, reason: str, *names: str) -> None:
        """Leave these parts out."""
        self.skipped |= dict.fromkeys(names, reason)
