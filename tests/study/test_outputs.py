import errno
import json
import os
import shutil
import stat
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from loanhazard import LoanHazardError, files
from loanhazard.study.outputs import check_output_folder, publishing, recover_outputs, write_tables
from tests.cli.running import contents


def publish(folder, command="run", failure=None, **files):
    with publishing(folder, {"command": command}) as draft:
        for name, text in files.items():
            (draft / name).write_text(text)
        if failure:
            raise failure


def test_a_run_replaces_the_earlier_run_and_nothing_else(tmp_path):
    (tmp_path / "mine").write_text("mine")
    publish(tmp_path, report="old", stale="old")
    publish(tmp_path, report="new")
    assert {path.name for path in tmp_path.iterdir()} == {"mine", "report", "run.json"}
    assert (tmp_path / "report").read_text() == "new"


@pytest.mark.parametrize(
    ("failure", "raised", "message"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (OSError(errno.ENOSPC, "full"), LoanHazardError, "disk is full"),
    ],
)
def test_a_failure_while_writing_leaves_the_earlier_run_whole(tmp_path, failure, raised, message):
    publish(tmp_path, report="old")
    before = contents(tmp_path)
    with pytest.raises(raised, match=message):
        publish(tmp_path, failure=failure, report="new")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("moves_before_interrupt", range(6))
def test_an_interrupt_between_any_two_moves_is_undone(tmp_path, monkeypatch, moves_before_interrupt):
    publish(tmp_path, report="old", model="old")
    before, rename, moves = contents(tmp_path), Path.rename, []

    def interrupted(source, target):
        moves.append(source)
        if len(moves) == moves_before_interrupt + 1:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, report="new", model="new")
    assert contents(tmp_path) == before


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(LoanHazardError):
        publish(tmp_path / "out", failure=LoanHazardError(), report="new")
    assert list(tmp_path.iterdir()) == []


def test_a_users_file_is_never_overwritten(tmp_path):
    (tmp_path / "report").write_text("mine")
    with pytest.raises(LoanHazardError, match="no earlier run wrote"):
        publish(tmp_path, report="new")
    assert contents(tmp_path) == {"report": b"mine"}


def test_another_commands_outputs_are_not_replaced(tmp_path):
    publish(tmp_path, model="fitted")
    with pytest.raises(LoanHazardError, match="outputs of `loanhazard run`"):
        check_output_folder(tmp_path, "price")


def test_a_record_cannot_name_files_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "out" / "run.json").write_text(json.dumps({"command": "run", "outputs": ["../mine"]}))
    publish(tmp_path / "out", report="new")
    assert (tmp_path / "mine").read_text() == "mine"


def at_every_step(folder, monkeypatch, work):
    """Copies of `folder` as a kill would leave it, before each change that `work` makes to a name in it."""
    copies, numbers, copying = [], count(), []

    def watched(change):
        def changing(*arguments, **keywords):
            if not copying:
                copying.append(True)
                copies.append(shutil.copytree(folder, folder.with_name(f"{folder.name}-{next(numbers)}")))
                copying.clear()
            return change(*arguments, **keywords)

        return changing

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir", "mkdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        work()
    return copies


def outputs(folder):
    return {name: text for name, text in contents(folder).items() if not name.startswith(".")}


def test_killed_at_any_step_the_next_run_finds_one_whole_run(tmp_path, monkeypatch):
    folder = tmp_path / "out"
    publish(folder, model="old", stale="old")
    (folder / "mine").write_text("mine")
    old = contents(folder)
    killed = at_every_step(folder, monkeypatch, lambda: publish(folder, model="new", fresh="new"))
    new = contents(folder)
    half_way = [copy for copy in killed if outputs(copy) not in (old, new)]
    assert len(half_way) >= 5
    assert not any((copy / "run.json").exists() for copy in half_way)
    # The run that clears up may be killed too.
    killed += at_every_step(half_way[-1], monkeypatch, lambda: recover_outputs(half_way[-1]))
    for copy in killed:
        check_output_folder(copy, "run")
        assert contents(copy) in (old, new)
        publish(copy, model="next")
        assert sorted(path.name for path in copy.iterdir()) == ["mine", "model", "run.json"]


def test_killed_at_any_step_a_folder_is_the_old_one_or_the_new(tmp_path, monkeypatch):
    def save(parent, text):
        with files.whole_folder(parent / "panel [1]") as draft:
            for name in "ab":
                (draft / name).write_text(text)

    save(tmp_path / "home", "old")
    killed = at_every_step(tmp_path / "home", monkeypatch, lambda: save(tmp_path / "home", "new"))
    assert any(not (copy / "panel [1]").exists() for copy in killed)
    for copy in killed:
        files.recover_folder(copy / "panel [1]")
        assert list(outputs(copy).values()) in ([b"old"] * 2, [b"new"] * 2)
        save(copy, "next")
        assert [path.name for path in copy.iterdir()] == ["panel [1]"]


@pytest.mark.parametrize("attempt", range(4))
def test_runs_that_end_together_take_turns(tmp_path, attempt):
    together = threading.Barrier(3, timeout=60)

    def run(text):
        check_output_folder(tmp_path / "out", "run")
        with publishing(tmp_path / "out", {"command": "run", "by": text}) as draft:
            for name in range(12):
                (draft / str(name)).write_text(text)
            together.wait()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, "abc"))
    found = contents(tmp_path / "out")
    last = json.loads(found.pop("run.json"))["by"]
    assert found == {str(name): last.encode() for name in range(12)}


def held_open(monkeypatch, name, times):
    """As on Windows, a file that another program has open cannot be moved."""
    rename, refusals = Path.rename, count(1)

    def moving(source, target):
        if source.name == name and next(refusals) <= times:
            raise PermissionError(errno.EACCES, "being used by another process")
        return rename(source, target)

    monkeypatch.setattr(files, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, "rename", moving)


def test_an_open_file_is_waited_for_and_then_named(tmp_path, monkeypatch):
    publish(tmp_path, model="old", workbook="old")
    held_open(monkeypatch, "workbook", 2)
    publish(tmp_path, model="new", workbook="new")
    before = contents(tmp_path)
    assert before["workbook"] == b"new"
    held_open(monkeypatch, "workbook", 99)
    for step in (lambda: check_output_folder(tmp_path, "run"), lambda: publish(tmp_path, model="next")):
        with pytest.raises(LoanHazardError, match=r"workbook: it is open in another program.*Close it"):
            step()
        assert contents(tmp_path) == before


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(path, *arguments, **keywords):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)
        with pytest.raises(LoanHazardError, match="Access is denied"):
            check_output_folder(tmp_path, "run")
    assert len(tries) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="modes stand in for Windows's inherited access")
def test_a_draft_is_an_ordinary_folder_and_holds_the_workbooks_scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "no such folder"))
    with publishing(tmp_path / "out", {"command": "run"}) as draft:
        assert len({stat.S_IMODE(path.stat().st_mode) for path in (draft, *draft.parents[:2])}) == 1
        write_tables({"towns": pd.DataFrame({"town": ["Mayagüez"]})}, draft)
    assert set(contents(tmp_path / "out")) == {"run.json", "tables.xlsx", "tables/towns.csv"}
    assert pd.read_excel(tmp_path / "out/tables.xlsx", "towns", engine="calamine")["town"][0] == "Mayagüez"
