"""Blocks kept in memory while the limit allows, and in a temporary file beyond it."""

import errno
import mmap
import pickle
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, ClassVar

import numpy as np

from loanhazard.errors import LoanHazardError
from loanhazard.execution import machine

# Blocks take at most this share of the limit. The rest is for the partitions being worked on.
BLOCK_SHARE = 0.5
# Nor do they take the process past this share: it also holds the user's data and the libraries.
PROCESS_SHARE = 0.7

_CACHE_LINE = 64
_CAN_RELEASE_PAGES = sys.platform == "linux"


class _ByteCounter:
    def __init__(self) -> None:
        self.total = 0

    def write(self, data: Any) -> None:
        self.total += memoryview(data).nbytes


def size_of(block: object) -> int:
    """The bytes of a picklable object, found without copying its arrays."""
    counter = _ByteCounter()
    pickle.Pickler(counter, protocol=5, buffer_callback=counter.write).dump(block)
    return counter.total


@dataclass(frozen=True)
class _Spilled:
    """Where a block starts in the file, and from there, where its pickle and each of its arrays lie."""

    position: int
    spans: list[slice]


class BlockStore:
    """One workset's blocks. All live stores share the memory limit."""

    _live: ClassVar["weakref.WeakSet[BlockStore]"] = weakref.WeakSet()
    _live_lock = threading.Lock()

    def __init__(self, memory_limit: int) -> None:
        self.bytes_in_memory = 0
        self.bytes_on_disk = 0
        self._memory_limit = memory_limit
        self._file: IO[bytes] | None = None
        self._map: mmap.mmap | None = None
        self._file_lock = threading.Lock()
        with self._live_lock:
            self._live.add(self)

    def keep(self, block: Any) -> Any:
        """Keep a block, and return what `fetch` needs to get it back."""
        size = size_of(block)
        with self._live_lock:
            held = sum(store.bytes_in_memory for store in self._live)
            if (
                held + size <= BLOCK_SHARE * self._memory_limit
                and machine.resident_memory() <= PROCESS_SHARE * self._memory_limit
            ):
                self.bytes_in_memory += size
                return block
        with self._file_lock:
            return self._write(block)

    def _write(self, block: Any) -> _Spilled:
        arrays: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(block, protocol=5, buffer_callback=arrays.append)
        spans = []
        position = self.bytes_on_disk + -self.bytes_on_disk % mmap.PAGESIZE
        try:
            if self._file is None:
                # The file has no name: nobody else can change it, and it goes even if the process is killed.
                self._file = tempfile.TemporaryFile(prefix="loanhazard-", dir=machine.spill_folder())  # noqa: SIM115
            self._file.seek(position)
            for part in (memoryview(outline), *(array.raw() for array in arrays)):
                self._file.write(bytes(-self._file.tell() % _CACHE_LINE))
                start = self._file.tell() - position
                spans.append(slice(start, start + self._file.write(part)))
            self._file.flush()
            self.bytes_on_disk = self._file.tell()
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise LoanHazardError(
                f"The work does not fit in the memory limit of {machine.format_memory(self._memory_limit)}, "
                f"and the rest cannot be written to {machine.spill_folder()}: "
                f"{'the disk is full' if full else error.strerror or error}. Free some space, set the "
                "environment variable TMPDIR to a folder on a larger disk, or raise memory_limit."
            ) from error
        return _Spilled(position, spans)

    def fetch(self, kept: Any) -> Any:
        """The block for which `keep` returned `kept`."""
        if not isinstance(kept, _Spilled):
            return kept
        content = self._content(kept.position, kept.spans[-1].stop)
        outline, *arrays = (content[span].data for span in kept.spans)
        return pickle.loads(outline, buffers=arrays)

    def _content(self, position: int, size: int) -> Any:
        """Bytes of the file. They are mapped, to save a copy, where the pages can be given back after use."""
        with self._file_lock:
            assert self._file is not None
            if not _CAN_RELEASE_PAGES:
                self._file.seek(position)
                return np.frombuffer(self._file.read(size), np.uint8)
            if self._map is None or len(self._map) < position + size:
                self._map = mmap.mmap(self._file.fileno(), self.bytes_on_disk, access=mmap.ACCESS_READ)
            content = np.frombuffer(self._map, np.uint8, size, position)
            weakref.finalize(content, self._map.madvise, mmap.MADV_DONTNEED, position, size)
            return content

    def close(self) -> None:
        """Give the memory and the disk back."""
        self.bytes_in_memory = self.bytes_on_disk = 0
        with self._file_lock:
            self._map = None
            if self._file is not None:
                # On a full disk, closing tries once more to write what the failed write left.
                with suppress(OSError):
                    self._file.close()
