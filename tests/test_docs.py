"""Every example in the manual runs, and every link leads somewhere."""

import doctest
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import loanhazard
from loanhazard.study.schema import Study
from tests.promises.interface import public_objects

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").rglob("*.md")) - {ROOT / "docs/index.md"})]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run_examples(page):
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(blocks(page, "python"), start=1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


def reads_the_demo(page):
    """Such a page's examples run in tests/cli/test_commands.py, which has a demo."""
    return any('"demo/' in code for code in blocks(page, "python"))


@pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and not reads_the_demo(page)],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_parts_of_a_study_are_valid(page):
    least = {"version": 2, "loans": {"path": "loans.csv"}, "model": {"formula": "fico"}}
    for text in blocks(page, "toml"):
        Study.model_validate(least | tomllib.loads(text))


def test_the_api_references_examples_print_what_they_show():
    names = {name.rpartition(".")[2]: value for name, value in public_objects().items()}
    examples = "\n".join(blocks(ROOT / "docs/api.md", "pycon"))
    test = doctest.DocTestParser().get_doctest(examples, names | {"lh": loanhazard, "pd": pd}, "api", None, 0)
    results = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (results.failed, results.attempted > 8) == (0, True)


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", prose_of(page)))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [anchor for path, anchor in targets if anchor and anchor not in anchors_of(path)] == []


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\((docs/[\w/]+\.md)", prose_of(PAGES[0])))
    assert linked == {page.relative_to(ROOT).as_posix() for page in PAGES[1:]}


def test_each_papers_model_has_its_function():
    functions = re.findall(r"`(\w+)\.(\w+)`", prose_of(ROOT / "docs/papers.md"))
    assert len(functions) > 20
    assert [name for package, name in functions if name not in getattr(loanhazard, package).__all__] == []
