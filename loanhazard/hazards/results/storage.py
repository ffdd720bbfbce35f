"""Model files: versioned JSON with a checksum. Nothing in a file is ever run."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError
from loanhazard.files import PathLike, whole_file
from loanhazard.hazards.formula.limits import TooLargeError
from loanhazard.notes import Level, Note, as_note
from loanhazard.version import __version__

FORMAT, VERSION = "loanhazard model", 1
# Each `Stored` class enters itself here. A file names only one of these kinds, never a module or a class.
KINDS: dict[str, type] = {}

# Fields that a file knows by another name.
_FILE_KEYS = {"hazards": "projection"}
_FIELD_NAMES = {key: field for field, key in _FILE_KEYS.items()}

_LEVELS: dict[str, Level] = {"warnings": "warning", "notes": "note"}
# Release 1.0.0 saved sentences without codes. This one changes how its model is used.
_UNCODED_IN_FILES = {"dti is the debt ratio at origination.": "dti_at_origination"}


def _note_records(fit: Any) -> dict[str, list[Any]]:
    return {
        field: [as_note(text, level).to_record() for text in getattr(fit, field)]
        for field, level in _LEVELS.items()
        if hasattr(fit, field)
    }


def _restore_notes(fit: Any, records: dict[str, list[Any]]) -> None:
    """Give the warnings and notes of a fit that is being loaded their codes."""
    for field, level in _LEVELS.items():
        if field in records:
            object.__setattr__(fit, field, tuple(Note(**record) for record in records[field]))
        elif hasattr(fit, field):
            found = (
                Note(text, _UNCODED_IN_FILES.get(text, "uncoded"), level) for text in getattr(fit, field)
            )
            object.__setattr__(fit, field, tuple(found))


def _renamed(values: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names.get(name, name): value for name, value in values.items()}


class _AsLists:
    """Tells pydantic to store an array as nested lists."""

    @staticmethod
    def __get_pydantic_core_schema__(source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(
            lambda lists: np.array(lists, dtype=np.float64),
            serialization=core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist),
        )


Array = Annotated[Floats, _AsLists]


@cache
def _adapter(shape: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(shape)


def _labels(fit: Any) -> list[list[str]]:
    """The cause and term of each parameter, in the order in which the file holds their numbers."""
    return [list(label) for label in fit.covariance.index]


def checksum(payload: Any) -> str:
    """A digest of the values. It ignores white space, but not the order of keys, which carries meaning."""
    return hashlib.sha256(json.dumps(payload).encode()).hexdigest()


class Stored:
    """Saving for a dataclass of JSON values, dataclasses and `Array` fields.

    The fields' names are the file's keys. So none may be renamed, and a new one needs a default.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS.setdefault(cls.kind, cls)

    def save(self, path: PathLike) -> None:
        """Write the model to `path` as JSON, whole or not at all, for `loanhazard.load`. It names no loan."""
        shape: Any = type(self)
        fields = _adapter(shape).dump_python(self, mode="json")
        fields["note_records"] = _note_records(self)
        values = json.loads(json.dumps({"labels": _labels(self), **_renamed(fields, _FILE_KEYS)}))
        document = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": f"loanhazard {__version__}",
            "kind": self.kind,
            "checksum": checksum(values),
            "model": values,
        }
        with whole_file(path) as draft:
            draft.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def _corrupt(path: PathLike, reason: str) -> LoanHazardError:
    return LoanHazardError(
        f"{path} is corrupt, or is not a model file: {reason}. Restore it, or fit and save the model again."
    )


def load(path: PathLike) -> Any:
    """Read a fitted model that ``save`` wrote.

    Parameters
    ----------
    path
        The JSON file. No code in it is run: formulas are checked against a list of allowed functions.

    Returns
    -------
    The same kind of fit as was saved, with the same predictions.

    Raises
    ------
    LoanHazardError
        If the file is missing, damaged, edited, or of a newer format.
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise LoanHazardError(f"Cannot read the model {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise _corrupt(path, "it is not complete JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _corrupt(path, f'it does not say "format": "{FORMAT}"')
    version, kind = document.get("version"), str(document.get("kind"))
    if not isinstance(version, int) or version < 1:
        raise _corrupt(path, "it has no version")
    if version > VERSION:
        raise LoanHazardError(
            f"{path} is in model format version {version}, which is newer than this release reads "
            f"({VERSION}). Upgrade loanhazard."
        )
    if kind not in KINDS:
        raise LoanHazardError(
            f'{path} holds an unknown kind of model, "{kind}". Upgrade loanhazard, or refit.'
        )
    if document.get("checksum") != checksum(document.get("model")):
        raise _corrupt(path, "its contents, or their order, have changed since it was saved")
    try:
        fit = _adapter(KINDS[kind]).validate_python(_renamed(document["model"], _FIELD_NAMES))
        # Terms are rebuilt from the formula, and must not land on one another's numbers.
        if _labels(fit) != document["model"]["labels"]:
            raise ValueError("its formula does not give the terms that it lists")
        _restore_notes(fit, document["model"].get("note_records", {}))
        return fit
    except TooLargeError as error:
        raise LoanHazardError(f"The model {path} cannot be used. {error}") from None
    except (AttributeError, LookupError, TypeError, ValueError, LoanHazardError) as error:
        raise _corrupt(path, " ".join(str(error).split()[:40]).rstrip(".")) from None
