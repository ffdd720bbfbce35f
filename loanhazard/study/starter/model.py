"""The recommended model as the [model] table of a study file, for a person to read and edit."""

import textwrap
from dataclasses import dataclass
from typing import Any

from loanhazard.datasets import Panel
from loanhazard.hazards import recommended_model


@dataclass(frozen=True)
class ModelTable:
    """The keys of [model], and the comment above each by its dotted name."""

    keys: dict[str, Any]
    comments: dict[str, str]


def _item(text: str) -> str:
    return textwrap.fill(text, 106, initial_indent="  ", subsequent_indent="    ")


def first_model(panel: Panel) -> ModelTable:
    """Formulas with a term a line, under comments that give each term's reason and each cut."""
    model = recommended_model(panel)
    keys: dict[str, Any] = {"kind": "competing_risks", "baseline": model.baseline}
    heading = ["The recommended model, cut down to what these loans can support. Edit it freely."]
    heading += [_item(one) for one in model.notes if "cause" not in one.figures]
    comments = {"model": "\n".join(heading)}
    for cause, reasons in model.reasons.items():
        keys[cause] = "\n+ ".join(reasons) or "1"
        cuts = [_item(one) for one in model.notes if one.figures.get("cause") == cause]
        lines = ["", f"Why each term of {cause} is there, in their order:"] if reasons else [""]
        lines += [*map(_item, reasons.values()), *(["What was cut:", *cuts] if cuts else [])]
        comments[f"model.{cause}"] = "\n".join(lines)
    return ModelTable(keys, comments)
