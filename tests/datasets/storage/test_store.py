"""A saved panel comes back as it was, and saving never costs the user a file."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets.panel import Panel, open_panel
from loanhazard.datasets.quality import Finding, QualityReport
from loanhazard.datasets.storage.store import is_panel_folder
from loanhazard.notes import caution
from loanhazard.simulation.synthetic.book import synthetic_book


@pytest.fixture(scope="module")
def panel():
    book = synthetic_book(60, seed=2, servicing=True).panel
    whole = book.sources[0]
    loans = whole.loans.assign(
        band=pd.Categorical(["<620"] * 60, categories=["720+", "<620", "unused"], ordered=True),
        grade=pd.Categorical([3, 1] * 30, categories=[3, 2, 1]),
        unknown=pd.Categorical([None] * 60, categories=[]),
    )
    number = np.arange(60)
    parts = [
        replace(whole, loans=loans).select_loans(keep) for keep in (number < 20, number < 0, number >= 20)
    ]
    quality = QualityReport((Finding("check", "found", 2, "loans", "Something.", ("a", "é")),))
    return replace(book, sources=(*parts[:2], replace(parts[2], history=None)), quality=quality)


@pytest.fixture
def folder(panel, tmp_path):
    panel.save(tmp_path / "panel")
    return tmp_path / "panel"


def test_everything_comes_back(panel, folder):
    opened = pickle.loads(pickle.dumps(open_panel(folder)))
    assert not opened.in_memory
    for name in ("periods_per_year", "quality", "recipe", "provenance", "n_loans", "n_rows"):
        assert getattr(opened, name) == getattr(panel, name)
    for source, original in zip(opened.sources, panel.sources, strict=True):
        loaded = source.load()
        np.testing.assert_array_equal(loaded.offsets, original.offsets)
        assert (loaded.history is None) == (original.history is None)
        for name in ("loans", "periods") if loaded.history is None else ("loans", "periods", "history"):
            pd.testing.assert_frame_equal(getattr(loaded, name), getattr(original, name), check_exact=True)


def test_notes_keep_their_codes_and_figures(panel, tmp_path):
    said = caution("late", "{n:#loan} since {month}.", "status", n=np.int64(3), month=pd.Period("2020-03"))
    quality = QualityReport((Finding("check", "found", 2, "loans", said),))
    replace(panel, quality=quality, recipe={"call": {"notes": [said, "plain"]}}).save(tmp_path)
    opened = open_panel(tmp_path)
    for note in (opened.quality.findings[0].message, opened.recipe["call"]["notes"][0]):
        assert (note, note.code, note.level, note.subject) == (said, "late", "warning", "status")
        assert note.figures == {"n": 3, "month": "2020-03"}
    assert type(opened.recipe["call"]["notes"][1]) is str


def test_a_panel_can_be_saved_over_the_folder_it_is_read_from(folder):
    before = open_panel(folder)
    replace(before, sources=before.sources[2:]).save(folder)
    assert open_panel(folder).n_loans == 40
    with pytest.raises(LoanHazardError, match="has changed since it was opened"):
        before.sources[0].load()


@pytest.mark.parametrize("name", ["thesis.docx", "panel.json"])
def test_a_folder_that_is_no_panel_is_left_alone(panel, tmp_path, name):
    (tmp_path / name).write_text("{}", encoding="utf-8")
    assert not is_panel_folder(tmp_path)
    with pytest.raises(LoanHazardError, match=f"holds {name}, which would be lost"):
        panel.save(tmp_path)
    with pytest.raises(LoanHazardError, match="it is a file"):
        panel.save(tmp_path / name)


def test_a_users_file_inside_a_panel_is_not_lost(panel, folder):
    (folder / "notes.txt").touch()
    with pytest.raises(LoanHazardError, match=r"holds notes\.txt"):
        panel.save(folder)


def test_a_failed_save_leaves_the_earlier_panel(panel, folder):
    first = panel.sources[0]
    mixed = replace(first, loans=first.loans.assign(note=[1, "a"] * 10))
    with pytest.raises(LoanHazardError, match="column note"):
        Panel((first, mixed)).save(folder)
    assert len(open_panel(folder).loans) == 60
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: json.dumps(json.loads(text) | {"version": 2}), "version 2.*Upgrade loanhazard"),
        (lambda text: text[:100], "not a whole saved panel"),
        (lambda text: "[]", "not a whole saved panel"),
        (lambda text: text.replace('"index": 2', '"index": 7'), "00007.parquet is missing"),
    ],
)
def test_a_newer_or_broken_manifest_is_refused(folder, edit, message):
    manifest = folder / "panel.json"
    manifest.write_text(edit(manifest.read_text(encoding="utf-8")), encoding="utf-8")
    assert is_panel_folder(folder)
    with pytest.raises(LoanHazardError, match=message):
        open_panel(folder)


def test_one_changed_byte_is_noticed(folder):
    path = folder / "periods-00000.parquet"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(LoanHazardError, match=r"periods-00000\.parquet is damaged"):
        open_panel(folder).to_pandas()
