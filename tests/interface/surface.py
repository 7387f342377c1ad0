"""The public interface as a set of facts, which a later release may add to but not take from.

To record a release, call each new function and method in `results`, then run this at the release's
commit and commit the file that it writes:

    python tests/interface/surface.py

It describes whichever ``kronsep_core`` Python imports, and never overwrites an earlier record.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
from collections.abc import Mapping
from functools import cache
from numbers import Number
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import kronsep_core as ks
from kronsep_core.cli import main
from kronsep_core.examples import EXAMPLES

RELEASED = Path(__file__).parent / "released"
ROOT = Path(ks.__file__).parent.parent

_FEW = {"n_resamples": 19, "rng": 0}
_RUNS = {"n_units": 8, "n_runs": 100, "rng": 0}
_PROFILE = 500 - 150 * np.cos(np.pi * np.arange(0, 19, 0.025))
_ROLES = "--unit lake --within depth_m,year --between region --value temperature_c"
_QUESTIONS = (
    "--unit block,trt --within year --between trt --blocks block --value yield --resamples 19 "
    "--compare year=1933:1929 --control Jun-01 --trend year --json"
)
_KINDS = {
    "a number": Number | np.bool_,
    "text": str,
    "a DataFrame": pd.DataFrame,
    "a Series": pd.Series,
    "an array": np.ndarray,
    "a dict": Mapping,
    "a list": list,
    "a tuple": tuple,
}


@cache
def results():
    """What each public function and method returns, on small data."""
    lakes, spruce = ks.example_data("lakes"), ks.example_data("spruce")
    anova, curve = ks.rm_anova(lakes), ks.fit_growth_curve(lakes, {"depth_m": 1, "year": 1}, **_FEW)
    rings = ks.find_rings(_PROFILE, 0.025, last_year=2020)
    dental, rwl = ks.example_data("dental"), "A       1998   120    95\nA       2000    88   999\n"
    growth = np.random.default_rng(0).normal(0, [0.3, 0.1, 0.1, 0.1, 0.1], (60, 5))
    widths = pd.DataFrame(np.exp(growth[:, :1] + growth[:, 1:]), range(1941, 2001), list("ABCD"))
    stand, trial = ks.example_data("stand"), ks.example_data("asparagus")
    rain = pd.Series(growth[:30, 0], stand.within["year"], name="rain")
    few_units = ks.RepeatedMeasures.from_array(spruce.values[:7])
    return {
        "example_data()": lakes,
        "example_data().to_long()": lakes.to_long(),
        "example_data().positions()": lakes.positions("year"),
        "example_data(spruce).to_long()": spruce.to_long(),
        "example_data(dental).to_long()": dental.to_long(),
        "read_table()": ks.read_table(ROOT / "assets" / "examples" / "dental.csv"),
        "transform()": ks.transform(lakes, "log"),
        "normality_test()": ks.normality_test(lakes, **_FEW),
        "normality_test(few units).table": ks.normality_test(few_units, **_FEW).table,
        "fit_separable()": ks.fit_separable(lakes),
        "separability_test()": ks.separability_test(lakes, n_resamples=199, rng=0),
        "covariance_test()": ks.covariance_test(lakes, "cs", against={}, **_FEW),
        "null_distribution()": ks.null_distribution((2, 2), 6, **_FEW),
        "slice_tests()": ks.slice_tests(spruce, **_FEW),
        "grouping_tests()": ks.grouping_tests(spruce, **_FEW),
        "rank_covariances()": ks.rank_covariances(dental),
        "equal_covariance_test()": ks.equal_covariance_test(lakes, **_FEW),
        "rm_anova()": anova,
        "rm_anova(pooled).table": ks.rm_anova(spruce, pooled=True).table,
        "rm_anova().marginal_means()": anova.marginal_means(["region", "year"]),
        "rm_anova().pairwise()": anova.pairwise("year", by="region"),
        "rm_anova().simple_effects()": anova.simple_effects("region", by="year"),
        "rm_anova().effect_sizes()": anova.effect_sizes(),
        "rm_anova().compare()": anova.compare("year", ["2009"], against=["1990"], control="north"),
        "rm_anova(blocks).table": ks.rm_anova(trial).table,
        "time_test()": ks.time_test(stand, "year", drivers=rain),
        "relation_test()": ks.relation_test(lakes, ks.transform(lakes, "log")),
        "chronology()": ks.chronology(widths),
        "fit_growth_curve()": curve,
        "fit_growth_curve().predict()": curve.predict(),
        "fit_growth_curve(dental).moments()": ks.fit_growth_curve(
            dental, {"age": 1}, **_FEW
        ).moments(),
        "explicit_estimates()": ks.explicit_estimates(dental),
        "find_rings()": rings,
        "read_ring_widths()": ks.read_ring_widths(io.StringIO(rwl)),
        "crossdate()": ks.crossdate(widths),
        "estimator_study()": ks.estimator_study([2, 2], **_RUNS),
        "separability_study()": ks.separability_study([2, 2], **_RUNS),
        "anova_study()": ks.anova_study([3, 2], n_groups=2, **_RUNS),
    }


def public_members(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("kronsep_core")


def python_facts():
    for name in ks.__all__:
        thing = getattr(ks, name)
        yield f"{name} is public"
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
            continue
        yield from signature_facts(name, thing)
        for member in public_members(thing) if inspect.isclass(thing) else ():
            if inspect.ismethod(method := getattr(thing, member)):
                yield from signature_facts(f"{name}.{member}", method)
    for path, value in results().items():
        yield from _value_facts(path, value)


def signature_facts(path, function):
    yield f"{path} can be called"
    for i, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{path} takes {argument.kind.description} arguments"
            continue
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"{path} takes {name} at position {i}"
        if argument.kind != argument.POSITIONAL_ONLY:
            yield f"{path} takes {name} by name"
        if argument.default is argument.empty:
            yield f"{path} requires {name}"
        else:
            yield f"{path} takes {name}={argument.default!r} by default"


def _value_facts(path, value):
    if inspect.ismethod(value):
        yield from signature_facts(path, value)
        return
    yield f"{path} exists"
    yield from (f"{path} is {name}" for name, kind in _KINDS.items() if isinstance(value, kind))
    if isinstance(value, pd.DataFrame):
        yield from (f"{path} has the column {name}" for name in value.columns)
        yield f"{path} is indexed by {list(value.index.names)}"
        if value.index.name in ("test", "effect"):
            yield from (f"{path} has the row {name}" for name in value.index)
    elif isinstance(value, Mapping):
        yield from (f"{path} has the key {key!r}" for key in value)
    elif is_ours(type(value)):
        for name in public_members(value):
            yield from _value_facts(f"{path}.{name}", getattr(value, name))


def flag_facts():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with contextlib.suppress(SystemExit):
            main([])
    yield from _parser_facts("kronsep", parse.call_args.args[0])


def _parser_facts(command, parser):
    yield f"{command} can be called"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _parser_facts(f"{command} {name}", subparser)
            continue
        counts = {None: [1], "?": [0, 1], "+": [1, "many"], "*": [0, 1, "many"]}
        for flag in action.option_strings or ["FILE"]:
            for n in counts.get(action.nargs, [action.nargs]):
                yield f"{command} takes {flag} with {n} value{'s' * (n != 1)}"
            yield from (f"{command} takes {flag} {choice}" for choice in action.choices or ())
            if action.required:
                yield f"{command} requires {flag}"


def output_facts():
    lakes = ROOT / "assets" / "examples" / "swedish_lakes.csv"
    options = f"{_ROLES} --degrees depth_m=1,year=1 --resamples 19 --json".split()
    yield from _json_facts("analyze --json ", _json_of("analyze", lakes, *options))
    trial = ROOT / "assets" / "examples" / "asparagus.csv"
    yield from _json_facts("analyze --json ", _json_of("analyze", trial, *_QUESTIONS.split()))
    with tempfile.TemporaryDirectory() as folder:
        core, out = Path(folder, "core.txt"), Path(folder, "rings.csv")
        np.savetxt(core, _PROFILE, "%.2f")
        options = ["--step-mm", "0.025", "--last-year", "2020", "--json", "--out", out]
        yield from _json_facts("rings --json ", _json_of("rings", core, *options))
        yield from _value_facts("rings --out", pd.read_csv(out, encoding="utf-8-sig"))


def _json_of(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(list(map(str, arguments))) == 0
    return json.loads(out.getvalue())


def _json_facts(path, value):
    yield from (f"{path} is {name}" for name, kind in _KINDS.items() if isinstance(value, kind))
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key} exists"
            yield from _json_facts(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _json_facts(f"{path}[]", item)


def route_facts():
    """The pages and the links to examples and lessons. Other tests follow each of the links."""
    import streamlit as st
    from streamlit.testing.v1 import AppTest

    with mock.patch.object(st, "navigation", wraps=st.navigation) as navigation:
        AppTest.from_file(ROOT / "pages" / "router.py", default_timeout=120).run()
    pages = navigation.call_args.args[0]
    for section in pages.values() if isinstance(pages, Mapping) else [pages]:
        yield from (f"/{page.url_path} is a route" for page in section)
    yield from (f"?example={name} is a route" for name in EXAMPLES)
    plan = (ROOT / "docs" / "tutorials" / "lesson-plan.md").read_text("utf-8")
    yield from (f"{link} is a route" for link in re.findall(r"(/lab\?[^)]+)\)", plan))


def facts():
    return {*python_facts(), *flag_facts(), *output_facts(), *route_facts()}


def breaks(released, now):
    """What `now` has lost, and what it demands of a call that worked when `released` was true."""
    lost = {fact for fact in released - now if " requires " not in fact}
    demands = {
        fact
        for fact in now - released
        if " requires " in fact and f"{fact.split(' requires ')[0]} can be called" in released
    }
    return [*(f"no longer: {f}" for f in sorted(lost)), *(f"new: {f}" for f in sorted(demands))]


if __name__ == "__main__":
    functions = [name for name in ks.__all__ if inspect.isfunction(getattr(ks, name))]
    if uncalled := [name for name in functions if f"{name}()" not in results()]:
        sys.exit(f"First call these in results(): {', '.join(uncalled)}.")
    text = "".join(f"{fact}\n" for fact in sorted(facts()))
    with open(RELEASED / f"{ks.__version__}.txt", "x", encoding="utf-8") as record:
        record.write(text)
