"""A panel on disk: Parquet files for each partition, and a manifest that lists them."""

import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition, offsets_from_counts
from loanhazard.datasets.quality import Finding, QualityReport
from loanhazard.datasets.storage.stored_tables import from_parquet, to_parquet
from loanhazard.errors import LoanHazardError, listed
from loanhazard.files import PathLike, whole_folder

FORMAT = "loanhazard-panel"
VERSION = 1
MANIFEST = "panel.json"

_TABLE_FILE = re.compile(r"(loans|periods|history)-\d+\.parquet")
_DESKTOP_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}
_ROW_COUNT = "__periods__"

Entry = dict[str, Any]


@dataclass(frozen=True)
class StoredPartition:
    """One partition of a saved panel. `checksums` has the CRC-32 of each of its tables' files."""

    folder: Path
    index: int
    checksums: Mapping[str, int]

    def load(self) -> Partition:
        """Read the partition."""
        loans = self._read("loans")
        offsets = offsets_from_counts(loans.pop(_ROW_COUNT).to_numpy())
        history = self._read("history") if "history" in self.checksums else None
        return Partition(loans, self._read("periods"), offsets, history)

    def path(self, table: str) -> Path:
        """The file of the ``loans``, ``periods`` or ``history`` table."""
        return self.folder / _file_name(table, self.index)

    def _read(self, table: str) -> pd.DataFrame:
        path = self.path(table)
        way_out = "Read the panel again; if that fails, delete its folder and make it anew."
        try:
            content = path.read_bytes()
        except OSError as error:
            raise LoanHazardError(f"Cannot read {path}: {error.strerror}. {way_out}") from error
        # Besides damage, this catches a folder that was saved over while a panel was open on it.
        if zlib.crc32(content) != self.checksums[table]:
            raise LoanHazardError(f"{path} is damaged, or has changed since it was opened. {way_out}")
        return from_parquet(content)


def _file_name(table: str, index: int) -> str:
    return f"{table}-{index:05d}.parquet"


def write_partition(partition: Partition, folder: Path, index: int) -> Entry:
    """Write one partition into a draft folder, and return its entry for `write_manifest`."""
    frames = {
        "loans": partition.loans.assign(**{_ROW_COUNT: np.diff(partition.offsets)}),
        "periods": partition.periods,
    }
    if partition.history is not None:
        frames["history"] = partition.history
    checksums = {}
    for name, frame in frames.items():
        content = to_parquet(frame)
        (folder / _file_name(name, index)).write_bytes(content)
        checksums[name] = zlib.crc32(content)
    sizes = {"loans": len(partition.loans), "rows": len(partition.periods)}
    return {"index": index, **sizes, "checksums": checksums}


def _json_value(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise LoanHazardError(f"Cannot save the panel: {value!r} in its recipe or provenance is no JSON value.")


def write_manifest(
    folder: Path,
    entries: Sequence[Entry],
    *,
    periods_per_year: int,
    quality: QualityReport,
    recipe: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> None:
    """Finish a draft folder whose partitions are written."""
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "periods_per_year": periods_per_year,
        "quality": [asdict(finding) for finding in quality],
        "recipe": recipe,
        "provenance": provenance,
        "partitions": list(entries),
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1, default=_json_value), encoding="utf-8")


def is_panel_folder(path: PathLike) -> bool:
    """Whether `path` is a folder that `save_panel` wrote, even one that has been damaged since."""
    folder = Path(path)
    if not folder.is_dir():
        return False
    if all((folder / _file_name(table, 0)).is_file() for table in ("loans", "periods")):
        return True
    try:
        return json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["format"] == FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _check_replaceable(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise LoanHazardError(f"Cannot save the panel to {folder}: it is a file. Name a new folder.")
    names = sorted(path.name for path in folder.iterdir() if path.name not in _DESKTOP_FILES)
    if is_panel_folder(folder):
        names = [name for name in names if name != MANIFEST and not _TABLE_FILE.fullmatch(name)]
    if names:
        raise LoanHazardError(
            f"Cannot save the panel to {folder}: it holds {listed(names)}, which would be lost. "
            "Name a new or empty folder."
        )


def save_panel(panel: Panel, folder: PathLike) -> None:
    """Write a panel as a folder of Parquet files, a partition at a time, whole or not at all.

    Parameters
    ----------
    panel
        The panel, in memory or on disk. Its quality report, recipe and provenance are saved too.
    folder
        A new or empty folder, or one that holds a saved panel and nothing else, which is replaced.
    """
    _check_replaceable(Path(folder))
    with whole_folder(folder) as draft:
        # Partitions come back to this process, since a cluster's workers may not see the folder.
        partitions = panel.map(_itself, task="Saving the panel")
        write_manifest(
            draft,
            [write_partition(partition, draft, index) for index, partition in enumerate(partitions)],
            periods_per_year=panel.periods_per_year,
            quality=panel.quality,
            recipe=panel.recipe,
            provenance=panel.provenance,
        )


def _itself(partition: Partition) -> Partition:
    return partition


def open_panel(folder: PathLike) -> Panel:
    """The panel that `save_panel` wrote to `folder`. A partition is read when it is needed."""
    place = Path(folder).resolve()
    try:
        manifest = json.loads((place / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] != FORMAT:
            raise ValueError("it is of another format")
        if manifest["version"] > VERSION:
            raise LoanHazardError(
                f"{folder} holds a panel of format version {manifest['version']}, and this loanhazard reads "
                f"up to version {VERSION}. Upgrade loanhazard."
            )
        entries = manifest["partitions"]
        if not entries:
            raise ValueError("it lists no partitions")
        for entry in entries:
            for table in {"loans", "periods", *entry["checksums"]}:
                name = _file_name(table, entry["index"])
                if table not in entry["checksums"] or not (place / name).is_file():
                    raise ValueError(f"{name} is missing")
        findings = (Finding(**{**item, "examples": tuple(item["examples"])}) for item in manifest["quality"])
        panel = Panel(
            tuple(StoredPartition(place, entry["index"], entry["checksums"]) for entry in entries),
            periods_per_year=int(manifest["periods_per_year"]),
            quality=QualityReport(tuple(findings)),
            recipe=dict(manifest["recipe"]),
            provenance=dict(manifest["provenance"]),
        )
        totals = sum(entry["loans"] for entry in entries), sum(entry["rows"] for entry in entries)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise LoanHazardError(
            f"{folder} is not a whole saved panel: its {MANIFEST} cannot be used ({error}). "
            "Save the panel again from its source files."
        ) from error
    vars(panel)["_totals"] = totals  # Counting would otherwise read every file.
    return panel
