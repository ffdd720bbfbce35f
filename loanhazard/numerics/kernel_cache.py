"""Gives compiled kernels a place to be cached when neither the package nor the user's home is writable.

Numba tries both places itself, and refuses to import a cached kernel if it can write to neither, as in a
container with a read-only root. The package imports this module first, for its effect.
"""

import os
import sys
from pathlib import Path

from loanhazard.files import probe


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe(folder)
    except OSError:
        return False
    return True


def _numba_has_a_place() -> bool:
    if os.environ.get("NUMBA_CACHE_DIR"):
        return True
    if _writable(Path(__file__).parents[1] / "__pycache__"):
        return True
    if sys.platform == "win32":
        return False  # Numba would probe the package with tempfile, which does not give up there.
    usual = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME", "~/.cache")
    try:
        return _writable(Path(usual).expanduser() / "numba")
    except RuntimeError:  # A user with no home.
        return False


def _private_folder() -> str:
    import tempfile

    if sys.platform == "win32":
        from platformdirs import user_cache_path

        return str(user_cache_path("loanhazard", appauthor=False) / "kernels")
    folder = Path(tempfile.gettempdir()) / f"loanhazard-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # Cached kernels are run, so they must not come from a folder that anybody else can write to.
    if found.st_uid != os.getuid() or found.st_mode & 0o022 or folder.is_symlink():
        return tempfile.mkdtemp(prefix="loanhazard-kernels-")
    return str(folder)


if not _numba_has_a_place():
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
