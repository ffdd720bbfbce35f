"""Set up an environment in .venv, then run the demo or the tests. Needs only Python 3.11 or newer.

    python3 bootstrap.py demo [OPTIONS OF loanhazard demo]
    python3 bootstrap.py test [OPTIONS OF pytest]
    python3 bootstrap.py setup

LOANHAZARD_VENV names another folder for the environment.
"""

import hashlib
import os
import platform
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("LOANHAZARD_VENV", ROOT / ".venv")).resolve()
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(extras: str) -> None:
    """Install the project with the tested versions, unless that is done and nothing has changed since."""
    declared = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = (
        ENVIRONMENT / f".installed-{hashlib.sha256(declared + f'{ROOT}{extras}'.encode()).hexdigest()[:16]}"
    )
    if stamp.exists():
        return
    print(f"Setting up {ENVIRONMENT}. This takes a minute or two, once.", flush=True)
    if subprocess.call([sys.executable, "-m", "venv", ENVIRONMENT]):
        sys.exit("Python could not make an environment. On Debian and Ubuntu, install python3-venv.")
    versions = ["--constraint", "constraints.txt"]
    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        print("The tested Numba has no build for Intel Macs, so older versions are installed.", flush=True)
        versions = ["--prefer-binary"]
    install = ["install", "--quiet", *versions, "--editable", f".{extras}"]
    if subprocess.call([PYTHON, "-m", "pip", *install], cwd=ROOT):
        sys.exit("The installation failed; pip's reason is above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    """Run one of the three commands, and return its exit status."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"loanhazard needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if not arguments or arguments[0] not in ("demo", "test", "setup"):
        print(__doc__, file=sys.stderr)
        return 2
    command, *options = arguments
    set_up("" if command == "demo" else "[dev]")
    if command == "demo":
        return subprocess.call([PYTHON, "-m", "loanhazard", "demo", *options])
    if command == "test":
        return subprocess.call([PYTHON, "-m", "pytest", "-n", "2", "--dist", "loadfile", *options], cwd=ROOT)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
