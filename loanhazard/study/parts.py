"""Gathering a study's parts, where one that the data cannot support leaves its reason and stops nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from loanhazard import progress
from loanhazard.errors import LoanHazardError
from loanhazard.notes import Note


@dataclass
class Parts:
    """Results and reasons, each under the name of its field of `StudyResults`."""

    found: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    loss: dict[str, Any] = field(default_factory=dict)  # The arguments that every pricing call shares.
    mean_severity: float = 0.25  # The one number that stands for the severity in `loss`.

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
