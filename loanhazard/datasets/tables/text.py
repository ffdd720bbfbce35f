"""Text files as people save them: in any common encoding, with any line ends, perhaps in an archive."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from loanhazard.errors import LoanHazardError, warn
from loanhazard.files import PathLike
from loanhazard.notes import caution

# Each byte that is not valid UTF-8 is read as Windows-1252, which also serves a file that mixes the two.
LEGACY_ENCODING = "UTF-8 or Windows-1252"

_PIECE = 2**22


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("loanhazard.legacy", _as_legacy)


@dataclass(frozen=True)
class File:
    """A file, or one `member` of a zip archive. Reading it undoes gzip."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.path} ({self.member})"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes. A failure to read them, also inside the block, becomes a `LoanHazardError`."""
        with readable(self):
            if self.member is not None:
                with zipfile.ZipFile(self.path) as archive:
                    info = archive.getinfo(self.member)
                    if info.flag_bits & 1:
                        raise LoanHazardError(f"{self} has a password. Unpack it first.")
                    with archive.open(info) as stream:
                        yield stream
                return
            with self.path.open("rb") as stream:
                packed = stream.peek(2)[:2] == b"\x1f\x8b"
                yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream

    def start(self, size: int = 4096) -> bytes:
        """The first bytes."""
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def open_text(self, encoding: str) -> Iterator[IO[str]]:
        """The file's text, with every line ending in a line feed."""
        with self.open() as stream:
            try:
                if encoding == LEGACY_ENCODING:
                    yield io.TextIOWrapper(stream, encoding="utf-8", errors="loanhazard.legacy")
                else:
                    yield io.TextIOWrapper(stream, encoding=encoding)
            except UnicodeError as error:
                raise LoanHazardError(
                    f"{self} is not whole {encoding} text: it is damaged, or in another encoding. Save it "
                    'again as UTF-8, or name its encoding, as in encoding="cp1250".'
                ) from error


@contextmanager
def readable(name: object) -> Iterator[None]:
    """Turn a failure to read a file inside the block into a `LoanHazardError` that names it."""
    try:
        yield
    except FileNotFoundError as error:
        raise LoanHazardError(f"There is no file {name}. Check the path.") from error
    except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, NotImplementedError) as error:
        raise LoanHazardError(
            f"{name} is truncated or corrupt ({error}). Download or copy it again, or unpack it first."
        ) from error
    except OSError as error:
        raise LoanHazardError(f"Cannot read {name}: {error.strerror or error}. Check the path.") from error


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes have its mark or the zeros of UTF-16."""
    # UTF-32 comes first, since one of its marks begins like one of UTF-16's.
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) <= len(start) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def encoding_of(file: File, stated: str | None = None) -> str:
    """The encoding that a file shows, else the stated one, else UTF-8 if valid, else Windows-1252."""
    start = file.start()
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if wide := wide_encoding(start):
        return wide
    if stated is not None:
        try:
            "".encode(stated)
        except (LookupError, TypeError) as error:
            raise LoanHazardError(f'encoding cannot be "{stated}". Try "utf-8" or "cp1252".') from error
        return stated
    if b"\0" in start:
        raise LoanHazardError(
            f"{file} holds binary data. Save it as CSV, xlsx or Parquet, or unpack it first."
        )
    decoder = codecs.getincrementaldecoder("utf-8")()
    with file.open() as stream:
        try:
            while piece := stream.read(_PIECE):
                decoder.decode(piece)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return LEGACY_ENCODING
    return "utf-8"


def read_text(path: PathLike) -> str:
    """A small text file's content, without its byte-order mark and with line feeds for line ends."""
    file = File(Path(path))
    encoding = encoding_of(file)
    with file.open_text(encoding) as stream:
        text = stream.read().lstrip("\ufeff").rstrip("\x1a")
    if encoding == LEGACY_ENCODING:
        sentence = (
            "{subject} is not UTF-8, and was read as Windows-1252. If letters are wrong, save it as UTF-8."
        )
        warn(caution("encoding", sentence, str(file)))
    return text
