"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest

import kronsep_core
from dashboard import ROOT
from kronsep_core.cli import main

REFERENCE = (ROOT / "docs" / "reference.md").read_text("utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", REFERENCE, re.S)), names)
    assert names["johns"].method == "score"


def test_the_examples_of_further_structures_run():
    text, names = (ROOT / "docs" / "structures.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), names)
    assert names["ks"] is kronsep_core


@pytest.mark.parametrize("command", re.findall(r"^kronsep (analyze .*)", REFERENCE, re.M))
def test_the_commands_run(command, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    assert main(shlex.split(command)) == 0
    assert "Analysis of variance" in capsys.readouterr().out


def test_every_public_name_is_documented():
    assert [name for name in kronsep_core.__all__ if name not in REFERENCE] == []
    assert all(getattr(kronsep_core, name).__doc__ for name in kronsep_core.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|/|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
