"""The text inside files, however it is packed and encoded, as UTF-8 chunks of whole lines."""

import codecs
import gzip
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, cast

import numpy as np

from loanhazard.datasets.sources import is_hidden
from loanhazard.datasets.tables.text import wide_encoding
from loanhazard.errors import LoanHazardError

LONGEST_LINE = 2**16
CHUNK_BYTES = 2**24
_MOST_NESTING = 4
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"


@dataclass(frozen=True)
class TextChunk:
    """Whole lines of UTF-8 that end in ``\\n``. The first is line `first_line` of its file, from 1."""

    content: bytes
    first_line: int
    lines: int


class Member:
    """An open file, perhaps inside archives. `head` is its first lines, and is empty if it is not text."""

    def __init__(self, name: str, stream: IO[bytes], start: bytes) -> None:
        self.name = name
        self._stream = stream
        self._start = start
        self._encoding = wide_encoding(start)
        text = start.decode(self._encoding or "utf-8-sig", errors="replace")
        lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        cut_short = len(start) >= LONGEST_LINE
        self.head: list[str] = [] if "\0" in lines[0] else lines[:-1] if cut_short else lines

    def chunks(self, size: int) -> Iterator[TextChunk]:
        """The whole text, about `size` bytes at a time."""
        rest = b""
        line = 1
        with _reading(self.name):
            for piece in self._pieces(size):
                # A final \r may be half of a line end, and so waits for the next piece.
                end = (piece.rfind(b"\n") if b"\n" in piece else piece.rfind(b"\r", 0, -1)) + 1
                if end:
                    chunk = _chunk(b"".join([rest, memoryview(piece)[:end]]), line)
                    rest = b""
                    line = line + chunk.lines
                    yield chunk
                rest += piece[end:]
                if len(rest) > LONGEST_LINE:
                    raise too_long(self.name, line)
            if rest:
                yield _chunk(rest + b"\n", line)

    def _pieces(self, size: int) -> Iterator[bytes]:
        first = self._start.removeprefix(codecs.BOM_UTF8) + self._stream.read(size)
        pieces = chain([first], iter(lambda: self._stream.read(size), b""))
        if self._encoding is None:
            return pieces
        return (text.encode() for text in codecs.iterdecode(pieces, self._encoding))


def too_long(name: str, line: int) -> LoanHazardError:
    """The error for a line past the limit."""
    return LoanHazardError(
        f"{name}, line {line:,}, is longer than {LONGEST_LINE:,} bytes, which no agency's line is. "
        "The file is damaged: download it again."
    )


def _chunk(content: bytes, first_line: int) -> TextChunk:
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content = content.decode("cp1252", errors="replace").encode()
    return TextChunk(
        content, first_line, int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, UnicodeDecodeError) as error:
        raise LoanHazardError(f"{name} is damaged or cut short ({error}). Download it again.") from error
    except (NotImplementedError, RuntimeError) as error:  # Deflate64, or a password
        raise LoanHazardError(f"Cannot unpack {name}: {error}. Unzip it, and read the text files.") from error
    except OSError as error:
        raise LoanHazardError(f"Cannot read {name}: {error.strerror or error}. Check the file.") from error


def _unpacked(name: str, stream: IO[bytes], depth: int) -> Iterator[Member]:
    with _reading(name):
        start = stream.read(LONGEST_LINE)
        if not start.startswith((_ZIP, _GZIP)):
            yield Member(name, stream, start)
            return
        if depth == _MOST_NESTING:
            raise LoanHazardError(f"{name} lies more than {_MOST_NESTING} archives deep. Unpack it first.")
        stream.seek(0)
        if start.startswith(_GZIP):
            with gzip.GzipFile(fileobj=stream) as inner:
                yield from _unpacked(name, cast(IO[bytes], inner), depth + 1)
            return
        with zipfile.ZipFile(stream) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                yield Member(name, stream, b"")  # A workbook or a document
                return
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                if not entry.is_dir() and not is_hidden(PurePosixPath(entry.filename).parts):
                    with archive.open(entry) as inner_file:
                        yield from _unpacked(f"{name}/{entry.filename}", inner_file, depth + 1)


def members(files: Iterable[Path]) -> Iterator[Member]:
    """Each file, or each file inside it if it is a zip or gzip archive. One is open at a time."""
    for path in files:
        with _reading(str(path)), path.open("rb") as stream:
            yield from _unpacked(str(path), stream, 0)


def files_in(paths: Iterable[Path]) -> list[Path]:
    """The files named, and those in the folders named, each once. Hidden files in folders are left out."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = (file for file in sorted(path.rglob("*")) if not is_hidden(file.relative_to(path).parts))
        for file in filter(Path.is_file, inside) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    return list(found.values())
