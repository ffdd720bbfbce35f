"""Mortgage credit risk: from loan-level files to hazards, prices and validation.

Subpackages load on first use, so that importing the package, and ``loanhazard --help``, stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loanhazard.errors import LoanHazardError, LoanHazardWarning
from loanhazard.numerics import kernel_cache  # noqa: F401
from loanhazard.version import __version__ as __version__

if TYPE_CHECKING:
    from loanhazard import (
        datasets,
        features,
        finance,
        hazards,
        pricing,
        report,
        simulation,
        structural,
        study,
        validation,
    )
    from loanhazard.execution import compute
    from loanhazard.hazards import load

__all__ = [
    "LoanHazardError",
    "LoanHazardWarning",
    "compute",
    "datasets",
    "features",
    "finance",
    "hazards",
    "load",
    "pricing",
    "report",
    "simulation",
    "structural",
    "study",
    "validation",
]

_FUNCTION_HOMES = {"compute": "execution", "load": "hazards"}


def __getattr__(name: str) -> Any:
    if name in _FUNCTION_HOMES:
        return getattr(import_module(f"loanhazard.{_FUNCTION_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"loanhazard.{name}")
    raise AttributeError(f"module 'loanhazard' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
