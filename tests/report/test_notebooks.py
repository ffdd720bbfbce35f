import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import loanhazard as lh

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def assert_shows_its_plots(cells):
    for cell in cells:
        if cell.source.splitlines()[-1].startswith("lh.report.plot_"):
            assert "image/png" in cell.outputs[-1]["data"]
        printed = "".join(output.get("text", "") for output in cell.outputs)
        assert not re.search(r"(Runtime|Future|Deprecation|User)Warning", printed)


def test_there_are_four_and_their_links_lead_to_each_other():
    assert len(NOTEBOOKS) == 4
    text = "".join(path.read_text(encoding="utf-8") for path in NOTEBOOKS)
    assert set(re.findall(r"\((\w+\.ipynb)\)", text)) == {path.name for path in NOTEBOOKS[1:]}


@each_notebook
def test_stored_with_the_outputs_of_one_whole_run(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert_shows_its_plots(cells)
    assert not re.search(r"\.py:\d", path.read_text(encoding="utf-8")), "A warning shows a local path."
    assert path.stat().st_size < 400_000


@each_notebook
def test_uses_public_names_only(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    source = "\n".join(cell.source for cell in cells)
    assert not re.search(r"(from|import) loanhazard(?! as lh)|\._[a-z]", source)
    for package, name in re.findall(r"\blh\.(\w+)\.(\w+)", source):
        assert name in getattr(lh, package).__all__


@each_notebook
def test_runs_and_shows_its_plots(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert_shows_its_plots(code_cells(notebook))
