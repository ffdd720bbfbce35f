"""From what the user names (a file, a list, a folder, a pattern) to the files to read."""

import glob
import os
import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from loanhazard.datasets.quality import Finding, QualityReport, examples_of
from loanhazard.datasets.tables.text import File, readable
from loanhazard.errors import LoanHazardError, suggestion
from loanhazard.files import PathLike, recover_folder

_DOCUMENTS = {".md", ".pdf", ".toml", ".json", ".html", ".htm", ".doc", ".docx", ".png", ".jpg"}
_CODE = {".py", ".r", ".sas", ".do", ".ipynb", ".log", ".crc", ".ini", ".db"}


def named_paths(source: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files and folders that `source` names, each once. All must exist."""
    items = list(source) if isinstance(source, Iterable) and not isinstance(source, str | bytes) else [source]
    paths: dict[Path, Path] = {}
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise LoanHazardError(
                f"Expected a path, a list of paths or one DataFrame, and got a {type(item).__name__}."
            )
        if not os.fspath(item):
            raise LoanHazardError("The path is empty. Name a file or a folder.")
        path = Path(item).expanduser()
        if re.search("[\0\a\b\t\n\v\f\r]", str(path)) and not os.path.lexists(path):
            raise LoanHazardError(
                f"There is no file {str(path)!r}: a backslash and the letter after it were read as one "
                "character. Write paths with forward slashes, or in a study file in single quotes."
            )
        if path.name and not os.path.lexists(path):
            recover_folder(path)  # A save that was killed may have left the folder under another name.
        with readable(path):
            # Path.glob takes no absolute pattern.
            matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
            if not matches:
                neighbours = [other.name for other in path.parent.glob("*")]
                hint = suggestion(path.name, neighbours, otherwise="Check the path.")
                raise LoanHazardError(f"There is no file {path}. {hint}")
        for match in matches:
            paths.setdefault(match.resolve(), match)
    if not paths:
        raise LoanHazardError("The list of files is empty. Name at least one.")
    return list(paths.values())


class ShortNames:
    """Names files without their folders, for records that are handed to other people.

    Files of one name keep as many folders as tell them apart.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        whole = {str(path): path.absolute().parts[1:] for path in paths}
        places, depth = set(whole.values()), 1
        while len({parts[-depth:] for parts in places}) < len(places):
            depth += 1
        self.names = {given: "/".join(parts[-depth:]) for given, parts in whole.items()}
        self._pattern = re.compile("|".join(map(re.escape, sorted(whole, key=len, reverse=True))) or "(?!)")

    def text(self, text: str) -> str:
        """`text` with the short name of each file in place of its path."""
        return self._pattern.sub(lambda path: self.names[path[0]], text)

    def report(self, findings: Iterable[Finding]) -> QualityReport:
        """The report of these findings, with short names."""
        return QualityReport().plus(
            replace(one, message=self.text(one.message), examples=tuple(map(self.text, one.examples)))
            for one in findings
        )


def is_hidden(parts: Sequence[str]) -> bool:
    """Whether the parts of a path inside a folder or an archive name a file that a program left there."""
    is_marker = parts[-1].startswith("_") and "." not in parts[-1]  # As Spark's _SUCCESS is.
    return is_marker or any(part.startswith((".", "~$", "__MACOSX")) for part in parts)


def _is_table(name: str) -> bool:
    path = PurePosixPath(name.lower())
    return path.suffix not in _DOCUMENTS | _CODE and not path.stem.startswith(("readme", "license"))


def _members(path: Path) -> list[File]:
    """The tables in a zip archive, or the file itself. A workbook is a zip archive too."""
    with readable(path):
        with path.open("rb") as stream:
            if stream.read(2) != b"PK" or stream.read(2) not in (b"\x03\x04", b"\x05\x06"):
                return [File(path)]
        with zipfile.ZipFile(path) as archive:
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
    if "[Content_Types].xml" in names or "mimetype" in names:
        return [File(path)]
    return [File(path, name) for name in names if not is_hidden(PurePosixPath(name).parts)]


def table_files(paths: Sequence[Path]) -> tuple[list[File], Finding]:
    """The tables in these files, folders and archives, and the count of other files that were left out."""
    files: dict[tuple[Path, str | None], File] = {}
    skipped: list[object] = []
    for path in paths:
        inside = [path]
        if path.is_dir():
            visible = [p for p in sorted(path.rglob("*")) if not is_hidden(p.relative_to(path).parts)]
            inside = [p for p in visible if p.is_file() and _is_table(p.name)]
            skipped += [p.name for p in visible if p.is_file() and not _is_table(p.name)]
        found = [file for each in inside for file in _members(each)]
        tables = [file for file in found if file.member is None or _is_table(file.member)]
        skipped += [file.member for file in found if file.member is not None and not _is_table(file.member)]
        if not tables:
            raise LoanHazardError(f"{path} holds no table. Name a CSV, xlsx or Parquet file.")
        files |= {(file.path.resolve(), file.member): file for file in tables}
    message = "Files that are not tables were not read."
    return list(files.values()), Finding(
        "other_files", "found", len(skipped), "files", message, examples_of(skipped)
    )
