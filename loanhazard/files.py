"""Writing a file or a folder whole or not at all, though the process be killed or another write there too."""

import errno
import glob
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from loanhazard.errors import LoanHazardError

PathLike = str | os.PathLike[str]

# Seconds between tries to move a file. On Windows a virus scanner holds each new one for a moment.
PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)


def write_failure(path: PathLike, error: OSError) -> LoanHazardError:
    """The user's message for an operating-system error met while writing `path`."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return LoanHazardError(f"Cannot write {path}: the disk is full. Free some space, or write elsewhere.")
    return LoanHazardError(
        f"Cannot write {path}: {error.strerror or error}. Choose a place you can write to."
    )


def _beside(target: Path, purpose: str) -> Path:
    # A rename is atomic only within one file system, so drafts sit beside their target.
    return target.with_name(f".{target.name}.{purpose}-{uuid.uuid4().hex[:8]}")


def probe(folder: Path) -> None:
    """Raise an `OSError` unless a file can be made in `folder`.

    `tempfile` will not do: where Windows denies access, it tries two billion other names.
    """
    _beside(folder / "loanhazard", "probe").touch(exist_ok=False)
    for trial in _left_beside(folder / "loanhazard", "probe"):
        with suppress(OSError):
            trial.unlink()


def move(source: Path, target: Path, *, replace: bool = False, name: PathLike | None = None) -> None:
    """Rename `source`, with a short wait for another program to let go. An error calls the file `name`."""
    for pause in (*PAUSES, None):
        try:
            source.replace(target) if replace else source.rename(target)
        except PermissionError as error:
            if pause is None:
                raise LoanHazardError(
                    f"Cannot replace {name or target}: it is open in another program, or is protected. "
                    "Close it and try again, or write elsewhere."
                ) from error
            time.sleep(pause)
        else:
            return


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold the lock file `path`, which a killed process lets go of. Without `wait`, raise `TimeoutError`."""
    from filelock import FileLock

    try:
        with FileLock(path, timeout=-1 if wait else 0):
            try:
                yield
            finally:
                # A process that waits for a deleted file notices, and locks a new one.
                with suppress(OSError):
                    path.unlink()
    finally:
        if os.name == "nt":  # Windows deletes only a file that nobody has open.
            with suppress(OSError):
                path.unlink()


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """Yield an empty folder for working files, which are as private as `beside`, and delete it after."""
    folder = _beside(beside, "scratch")
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a draft path, which replaces `path` only if the block ends without an error."""
    target = Path(path).resolve()
    draft = _beside(target, "draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        move(draft, target, replace=True, name=path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _lock_of(target: Path) -> Path:
    return target.with_name(f".{target.name}.lock")


def _left_beside(target: Path, purpose: str) -> list[Path]:
    return sorted(target.parent.glob(f".{glob.escape(target.name)}.{purpose}-{'[0-9a-f]' * 8}"))


def _tidy(target: Path) -> None:
    """Put back a folder that was moved aside but not replaced, and delete drafts. Hold its lock first."""
    for previous in _left_beside(target, "previous"):
        # A folder that is half deleted must never be put back, so it loses its name first.
        move(previous, _beside(target, "draft") if target.exists() else target)
    for draft in _left_beside(target, "draft"):
        shutil.rmtree(draft, ignore_errors=True)


def recover_folder(path: PathLike, *, wait: bool = True) -> None:
    """Undo what a killed `whole_folder` left. Without `wait`, a folder that is being written is passed by."""
    target = Path(path).resolve()
    with suppress(OSError):
        if _left_beside(target, "previous") or _left_beside(target, "draft"):
            with locked(_lock_of(target), wait=wait):
                _tidy(target)


@contextmanager
def whole_folder(path: PathLike) -> Iterator[Path]:
    """Yield a draft folder, which replaces `path` and all in it only if the block ends without an error.

    Writers of one folder take turns. The caller must first make sure that an existing `path` holds nothing of
    the user's own.
    """
    target = Path(path).resolve()
    draft = _beside(target, "draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        probe(target.parent)
        with locked(_lock_of(target)):
            try:
                _tidy(target)
                draft.mkdir()
                yield draft
                if target.exists():
                    move(target, _beside(target, "previous"), name=path)
                move(draft, target)
            finally:
                _tidy(target)
    except OSError as error:
        raise write_failure(path, error) from error
