"""The text of docs/api.md, from the docstrings."""

import inspect
import re
from itertools import groupby
from pathlib import Path

import loanhazard
from tests.promises.interface import is_made_by_users, members, public_objects

PAGE = Path(__file__).resolve().parents[2] / "docs" / "api.md"
OPENING = """\
# API reference

Made from the docstrings. What is listed here is public and kept in later releases; anything else may change.
Names follow `import loanhazard as lh`. A class in brackets is returned by a function, and is not imported.
"""


def _section(title, body):
    if title == "Examples":
        return f"```pycon\n{body}\n```"
    if title not in ("Parameters", "Attributes", "Returns", "Raises"):
        return f"{title}: {body}"
    entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body)]
    lines = [f"- `{name.strip()}`: {' '.join(text.split())}".removesuffix(": ") for name, _, text in entries]
    return f"{title}:\n\n" + "\n".join(lines)


def markdown(docstring):
    """A NumPy-style docstring as Markdown."""
    text = inspect.cleandoc(docstring or "").replace("``", "`")
    # In reStructuredText a double colon introduces an equation, which its indent alone does here.
    text = re.sub(r"::$", ":", re.sub(r"\s+::$", "", text, flags=re.MULTILINE), flags=re.MULTILINE)
    text, *rest = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", text)
    return "\n\n".join(
        [text, *(_section(*pair) for pair in zip(rest[::2], map(str.strip, rest[1::2]), strict=True))]
    )


def _call(name, function):
    signature = inspect.signature(function)
    shown = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    return f"`{name}{signature.replace(parameters=shown, return_annotation=signature.empty)}`"


def _class(name, cls, exported):
    yield f"### {name}"
    if is_made_by_users(cls):
        yield _call(name, cls)
    parents = [base for base in cls.__mro__[1:] if base in exported]
    yield markdown(cls.__doc__) + (f"\n\nIt has all that a `{parents[0].__name__}` has." if parents else "")
    inherited = members(parents[0]) if parents else {}
    for inner, member in members(cls).items():
        if member is not None and inherited.get(inner) is not member:
            yield f"#### {_call('.' + inner, member) if inspect.isfunction(member) else f'`.{inner}`'}"
            yield markdown(inspect.getdoc(getattr(cls, inner)))


def page():
    """The text of the API reference."""
    objects = public_objects()
    exported = [value for value in objects.values() if inspect.isclass(value)]
    parts = [OPENING.rstrip()]

    def package_of(name):
        return name.rpartition(".")[0]

    for package, names in groupby(sorted(objects, key=package_of), package_of):
        module = getattr(loanhazard, package) if package else loanhazard
        parts += [f"## {'lh.' + package if package else 'lh'}", module.__doc__.splitlines()[0]]
        for dotted in names:
            name, value = dotted.rpartition(".")[2], objects[dotted]
            if inspect.isclass(value):
                parts += _class(name, value, exported)
            else:
                parts += [f"### {name}", _call(name, value), markdown(value.__doc__)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
