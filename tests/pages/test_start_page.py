import re

import numpy as np

from dashboard import ROOT, open_page
from kronsep_core.examples import EXAMPLES, example_data
from kronsep_core.project.state import Project
from kronsep_core.report.parts import glossary
from kronsep_core.table.work import TableWork


def test_each_example_has_a_card_with_a_thumbnail():
    app = open_page("start")
    assert not app.exception
    for name, example in EXAMPLES.items():
        assert app.button(key=f"example-{name}").label == example.title
        assert "<path" in (ROOT / "assets" / "pictures" / f"example-{name}.svg").read_text("utf-8")


def test_the_example_with_gaps_is_the_lakes_thinned_and_says_so():
    thinned, whole = example_data("lakes-gaps"), example_data("lakes")
    seen = np.isfinite(thinned.values)
    assert (seen.sum(), seen.all(axis=(1, 2)).sum()) == (132, 0)
    assert (thinned.values[seen] == whole.values[seen]).all()
    assert any(note.startswith("Thinned") for note in thinned.notes)


def test_the_sidebar_switches_the_response_of_an_analysis_page():
    table = example_data("lakes").to_long().assign(oxygen=lambda t: t["temperature_c"] ** 2)
    project = Project(table=TableWork.from_file(table.to_csv(index=False).encode(), "two.csv"))
    project.table.roles.values = ["temperature_c", "oxygen"]
    project.table.roles.separate = True
    project.options.n_resamples = 99
    app = open_page("normality", project=project)
    app.sidebar.selectbox[0].select("oxygen").run()
    assert (project.table.build().value_name, len(app.exception)) == ("oxygen", 0)


def test_the_docs_have_the_glossary_as_it_stands():
    """If not, run ``python tests/pictures.py glossary``."""
    assert (
        (ROOT / "docs" / "reference" / "glossary.md")
        .read_text("utf-8")
        .endswith(glossary.as_markdown())
    )


def test_each_term_finds_its_own_name():
    texts = {term: f"{term.name}s {term.name} to" for term in glossary.GLOSSARY}
    lost = [term.name for term, text in texts.items() if not re.search(term.pattern, text, re.I)]
    assert lost == ["Cell", "Normal", "Power", "Unit"]  # the bare words are too common to mark
