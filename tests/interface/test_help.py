"""``help()`` is complete, and its examples run."""

import doctest

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from interface import helptext

OBJECTS = helptext.public_objects()


@pytest.mark.parametrize("name", [n for n, thing in OBJECTS.items() if ">>>" in f"{thing.__doc__}"])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example must work in any folder, and may write files
    names, report = {"ks": ks, "np": np, "pd": pd}, []
    examples = doctest.DocTestParser().get_doctest(OBJECTS[name].__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not runner.run(examples, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", OBJECTS)
def test_help_gives_every_argument_and_attribute(name):
    assert helptext.lacks(OBJECTS[name]) == []


def test_results_and_their_methods_are_found():
    assert {"Comparison", "Anova.pairwise", "RepeatedMeasures.from_long", "Rings"} <= set(OBJECTS)


def test_an_argument_that_is_only_mentioned_is_missed():
    def function(data, rng, progress):
        """Uses progress.

        Parameters
        ----------
        data, rng : int
            As for progress.

        Returns
        -------
        progress
        """

    function.__qualname__ = "function"
    assert helptext.lacks(function) == ["the argument progress", "the section Examples"]
