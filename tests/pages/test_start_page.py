import re

from dashboard import ROOT, open_page
from kronsep_core.examples import EXAMPLES
from kronsep_core.report.parts import glossary


def test_each_example_has_a_card_with_a_thumbnail():
    app = open_page("start")
    assert not app.exception
    for name, example in EXAMPLES.items():
        assert app.button(key=f"example-{name}").label == example.title
        assert "<path" in (ROOT / "assets" / "pictures" / f"example-{name}.svg").read_text("utf-8")


def test_the_docs_have_the_glossary_as_it_stands():
    """If not, run ``python tests/pictures.py glossary``."""
    assert (ROOT / "docs" / "glossary.md").read_text("utf-8").endswith(glossary.as_markdown())


def test_each_term_finds_its_own_name():
    texts = {term: f"{term.name}s {term.name} to" for term in glossary.GLOSSARY}
    lost = [term.name for term, text in texts.items() if not re.search(term.pattern, text, re.I)]
    assert lost == ["Normal", "Power"]  # the bare words are too common to mark
