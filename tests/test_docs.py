"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest

import kronsep_core
from dashboard import ROOT
from kronsep_core.cli import main

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
REFERENCE = {page: page.read_text("utf-8") for page in sorted((DOCS / "reference").glob("*.md"))}
WITH_EXAMPLES = [page for page, text in REFERENCE.items() if "```python" in text]
COMMANDS = re.findall(r"^kronsep (analyze .*)", REFERENCE[DOCS / "reference" / "command.md"], re.M)


def links(page):
    found = re.findall(r"\]\((?!https?:|/|#)([^)#]+)", page.read_text("utf-8"))
    return {(page.parent / link).resolve() for link in found}


@pytest.mark.parametrize(
    "page", [*WITH_EXAMPLES, DOCS / "methods" / "structures.md"], ids=lambda page: page.name
)
def test_the_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)), names)
    assert names["ks"] is kronsep_core


@pytest.mark.parametrize("command", COMMANDS)
def test_the_commands_run(command, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    assert main(shlex.split(command)) == 0
    assert "Analysis of variance" in capsys.readouterr().out


def test_every_public_name_is_documented():
    text = "".join(REFERENCE.values())
    assert [name for name in kronsep_core.__all__ if name not in text] == []
    assert all(getattr(kronsep_core, name).__doc__ for name in kronsep_core.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    assert [link for link in links(page) if not link.exists()] == []


def test_the_index_lists_every_page():
    listed = links(DOCS / "README.md") | links(DOCS / "validation.md")
    assert [page for page in PAGES if page.name != "README.md" and page not in listed] == []
