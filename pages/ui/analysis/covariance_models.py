"""The Separability page's second half: where separability fails, and other models."""

import itertools
from collections.abc import Callable

import streamlit as st

from kronsep_core.analysis.analysis import Analysis, attempt, spec
from kronsep_core.analysis.names import Names
from kronsep_core.project.options import Blocks
from kronsep_core.report.parts.verdicts import Verdict
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.separability import figures, tables, verdicts
from kronsep_core.stats.separability.groupings import MOST_SLICES
from ui import show, state
from ui.analysis import models, results

METHODS = {"auto": "Automatic", "lrt": "Likelihood ratio", "score": "Score"}


def views(analysis: Analysis) -> dict[str, Callable[[Analysis], None]]:
    n_factors = len(analysis.data.sizes)
    offered = {
        "Which factor breaks separability?": (_groupings, n_factors > 1),
        "Two factors at a time": (_slices, n_factors > 2),
        "Test a model": (_model_test, True),
        "Rank models": (_ranking, True),
        "Do the groups share one covariance?": (_groups, bool(analysis.data.between)),
    }
    return {title: view for title, (view, applies) in offered.items() if applies}


def _groupings(analysis: Analysis) -> None:
    _verdict(analysis, verdicts.groupings(analysis))
    if analysis.groupings()["p"].count() > 1:
        show.figure(figures.grouping_figure(analysis.groupings(), analysis.names), "groupings")
    show.caption("⊗ keeps factors apart. Factors in brackets are merged, and free to interact.")
    results.table(tables.groupings(analysis))


def _slices(analysis: Analysis) -> None:
    data, options = analysis.data, analysis.options
    pairs = list(itertools.combinations(data.within, 2))
    total = sum(data.n_cells // (len(data.within[a]) * len(data.within[b])) for a, b in pairs)
    choices = ([None] if total <= MOST_SLICES // 10 else []) + pairs
    options.slice_pair = st.selectbox(
        "Factors",
        choices,
        choices.index(options.slice_pair) if options.slice_pair in choices else 0,
        lambda pair: " and ".join(analysis.names[f].noun for f in pair or ()) or "Every pair",
        key=state.key("slice-pair", *data.within),
        placeholder="Every pair",
    )
    results.table(tables.slices(analysis))


def _questions(names: tuple[str, ...], called: Names) -> dict[str, tuple[Blocks, Blocks | None]]:
    """Common tests, each as a model and the one that it is tested against."""
    questions: dict[str, tuple[Blocks, Blocks | None]] = {
        "Are all cells uncorrelated, with one variance? (sphericity)": (
            [((name,), "identity") for name in names],
            None,
        ),
        "Do all cells have one variance and one correlation? (compound symmetry)": (
            [(names, "cs")],
            None,
        ),
    }
    for name in names:
        if len(names) > 1:
            questions[f"Are the levels of {called[name].noun} uncorrelated, with one variance?"] = (
                [((name,), "identity")],
                [],
            )
        questions[f"Does the correlation fade steadily along {called[name].noun}?"] = (
            [((name,), "ar1")],
            [],
        )
    for pair in itertools.combinations(names, 2) if len(names) > 2 else ():
        both = " and ".join(called[name].noun for name in pair)
        title = f"Do {both} separate too, if the rest do? (double against simple)"
        questions[title] = ([], [(pair, "unstructured")])
    return questions


def _ask(analysis: Analysis) -> None:
    """Offer the common questions, showing the one that the two models amount to, if any."""
    options, questions = analysis.options, _questions(tuple(analysis.data.within), analysis.names)
    models_now = (spec(options.model), spec(options.against))
    same = (i for i, pair in enumerate(questions.values()) if tuple(map(spec, pair)) == models_now)
    index = next(same, None)
    key = state.key("question", index)

    def adopt() -> None:
        options.model, options.against = questions.get(st.session_state[key], (None, None))
        state.reset_widgets()

    st.selectbox(
        "Start from a common question, then change either model as you like",
        questions,
        index,
        key=key,
        on_change=adopt,
        placeholder="Choose a question" if options.model is None else "Your own models",
    )


def _choose_models(analysis: Analysis, model: Blocks) -> None:
    options = analysis.options
    small, large = st.columns(2, border=True)
    with small:
        st.markdown("**The model to test**")
        options.model = models.choose("model", analysis, model)
    with large:
        st.markdown("**Against**")
        if st.toggle("Any covariance", options.against is None, key=state.key("any")):
            options.against = None
        else:
            options.against = models.choose("against", analysis, options.against or [])
    options.model_method = show.choice(
        "Test", METHODS, options.model_method, state.key("model-method")
    )


def _model_test(analysis: Analysis) -> None:
    question, answer = st.container(), st.container()
    if analysis.options.model is not None:
        _choose_models(analysis, analysis.options.model)
    with question:
        _ask(analysis)
    if analysis.options.model is None:
        return
    with answer, show.guarded():
        _verdict(analysis, verdicts.model_test(analysis))
    if test := attempt(analysis.model_test):
        for note in (*verdicts.intraclass(analysis), *test.notes):
            show.caption(note)
        if test.n_resamples:
            results.figure(analysis, "model-null", figures.null_figure, test)
        results.table(tables.model_test(analysis))
        fit = analysis.model_fit()
        results.figure(analysis, "model-fit", figures.correlation_figure, fit, analysis.names)


def _verdict(analysis: Analysis, answer: Verdict) -> None:
    """A test of a covariance model, with the warning that the data are not normal, if so."""
    warnings = assumptions.of_a_model(analysis)
    results.verdict(analysis, answer.doubted_by(warnings))
    for warning in warnings:
        show.warning(warning)


def _ranking(analysis: Analysis) -> None:
    results.verdict(analysis, verdicts.ranking(analysis))
    results.table(tables.ranking(analysis))
    for note in verdicts.skipped(analysis):
        show.caption(note)


def _groups(analysis: Analysis) -> None:
    results.verdict(analysis, verdicts.equal_covariance(analysis))
    results.table(tables.group_spread(analysis))
