"""The exported script prints every number of the verdicts."""

import re
import runpy

import numpy as np
import pytest

from answer_cases import case
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.examples import load_example
from kronsep_core.report.export.contents import Contents
from kronsep_core.report.export.script import python_script
from kronsep_core.report.export.sections import questions, walk
from kronsep_core.report.questions.answers import answers

NUMBER = r"(?<![\w.])\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?"
# Numbers in a sentence that are no results: levels of confidence, bounds of p-values, and counts.
NO_RESULT = (
    r"95%|p [<>] 0\.\d+|\d+ (simulated|tests|trees|lakes|plots|units|years|months|drivers)\b"
)


@pytest.fixture
def printed(tmp_path, capsys):
    def run(contents):
        (script := tmp_path / "analysis.py").write_text(python_script(contents), "utf-8")
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    return run


def lacking(text, output):
    """The numbers in `text` that no number in `output` rounds to."""
    found = np.array([float(x.replace(",", "")) for x in re.findall(NUMBER, output)])
    told = re.findall(NUMBER, re.sub(NO_RESULT, "", text))
    margins = {x: 0.51 * 10.0 ** -len(x.partition(".")[2]) for x in told}
    return [x for x in told if np.abs(found - float(x.replace(",", ""))).min() > margins[x]]


def part(output, first, last):
    return output[output.index(f"== {first}") : output.index(f"== {last}")]


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("skew", {"transformation": "log"}),
        ("skew", {"transformation": "sqrt"}),
        ("confounded", {}),
        ("crossover", {"transformation": "boxcox"}),
        ("turn_age", {"transformation": "sqrt", "trend": "polynomial", "degrees": {"year": 2}}),
        ("hump", {"trend": "polynomial", "degrees": {"year": 2}}),
    ],
)
def test_the_numbers_of_the_verdicts(name, choices, printed):
    contents = Contents.of(case(name, n_resamples=19, **choices))
    output = printed(contents)
    means, checks = (
        part(output, "Analysis of variance", "Normality"),
        output.split("== Normality")[1],
    )
    places = {"Analysis of variance": means, "Trends": means}
    places |= {"Normality": checks, "Separability": checks}
    assert lacking("It is 987.654321.", means) == ["987.654321"]
    for section in walk(contents.responses[0]):
        if section.verdict and section.title in places:
            assert lacking(section.verdict.text, places[section.title]) == [], section.verdict.text


def test_the_test_of_the_page_comes_first(printed):
    analysis = case("skew", transformation="log")
    first = printed(Contents.of(analysis)).split("== Analysis of variance\n")[1]
    assert first.startswith(analysis.anova().tests.to_string())
    assert analysis.anova().correction == "welch"


@pytest.mark.parametrize("example", ["asparagus", "stand"])
def test_the_questions_lead_and_have_their_numbers(example, printed):
    project = load_example(example)
    project.options.n_resamples = 19
    analysis = Analysis(project.work.build(), project.options)
    contents = Contents.of(analysis, answers(project, analysis))
    output, asked = printed(contents), questions(contents.responses[0])
    assert asked
    for section in asked:
        own = part(output, section.title, "Analysis of variance")
        assert lacking(section.verdict.text, own + output.split("\n== ")[1]) == [], section.verdict


def test_every_response_is_in_the_script(printed):
    first, second = case("hump", n_resamples=19), case("nonmono", n_resamples=19)
    output = printed(Contents.of(first, others=[second]))
    assert first.anova().tests.to_string() in output
    assert second.anova().tests.to_string() in output
