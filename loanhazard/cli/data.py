"""The commands that look at files, or fetch them."""

from pathlib import Path
from typing import Annotated

import typer

from loanhazard.cli.options import MemoryLimit, Set, Threads, parse_settings
from loanhazard.cli.terminal import say, show_ledger, working

Files = Annotated[
    list[Path], typer.Argument(help="Loan files or folders, and market files.", show_default=False)
]


def inspect(
    files: Files, settings: Set = None, threads: Threads = None, memory_limit: MemoryLimit = None
) -> None:
    """Print the detected layout and the quality report."""
    with working(threads, memory_limit):
        from loanhazard.study.starter.description import describe_files

        lines = describe_files(files, parse_settings(settings))
    for line in lines:
        say(line, indent="    ")


def init(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path("study.toml"),
    settings: Set = None,
    threads: Threads = None,
    memory_limit: MemoryLimit = None,
) -> None:
    """Look at the files and write a commented study file that runs."""
    with working(threads, memory_limit):
        from loanhazard.study.starter.writing import write_starter

        ledger = write_starter(files, out, parse_settings(settings))
    show_ledger(ledger)
    print(f"Wrote {out}. Read it through, then: loanhazard run {out}")


def download_market(
    folder: Annotated[Path, typer.Argument(help="The folder for the files.", show_default=False)],
    contact: Annotated[
        str | None, typer.Option(metavar="EMAIL", help="Your address, which BLS asks for.")
    ] = None,
) -> None:
    """Download the public market series from their publishers."""
    with working():
        from loanhazard import datasets

        paths = datasets.download_market(folder, contact=contact)
    for name, path in paths.items():
        print(f"{name}: {path}")
