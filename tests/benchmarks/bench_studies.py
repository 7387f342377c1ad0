"""The speed and memory of the studies, the Lab's presets, and the papers' printed values."""

import math
from collections import defaultdict

from measure import ROOT, allocated, seconds
from streamlit.testing.v1 import AppTest

import kronsep_core as ks
from kronsep_core.report.lab.printed import (
    GROWTH,
    NULL_DESIGNS,
    printed_accuracy,
    printed_decomposition,
    printed_nulls,
)
from kronsep_core.report.lab.tables import accuracies, biases
from kronsep_core.stats.inference.compare import LEVELS
from kronsep_core.studies.convergence import draw_units
from kronsep_core.studies.growth import GrowthStudy
from kronsep_core.studies.nulls import short_penalty
from kronsep_core.studies.scenarios import SCENARIOS
from kronsep_core.studies.study import Runs

PRESETS = (
    ("separability", ""),
    ("chi-square", ""),
    ("estimates", "accuracy"),
    ("estimates", "decomposition"),
    ("anova", ""),
    ("planner", "difference"),
    ("planner", "test"),
)
CHOICES = (
    ("chi-square", "null-tails", "Heavy"),
    ("anova", "anova-groups", "Small group varies more"),
)


def speed():
    factors = SCENARIOS["T4"]

    def study(n_runs):
        return lambda: ks.estimator_study(factors, n_units=10, n_runs=n_runs, rng=0)

    def loop():
        for seed in range(200):
            ks.fit_separable(ks.RepeatedMeasures.from_array(draw_units(factors, 10, seed)))

    batched, single = 50_000 / seconds(study(50_000)), 200 / seconds(loop)
    yield (
        "estimator_study, 5 × 3 × 4, 10 units",
        "10 × a loop over fit_separable",
        f"{batched / single:.0f} × ({batched:,.0f} against {single:,.0f} runs a second)",
    )
    few, many = allocated(study(10_000)), allocated(study(200_000))
    yield "Its memory at 10,000 and 200,000 runs", "the same", f"{few:.0f} and {many:.0f} MB"


def presets():
    def open_lesson(lesson, part, seed, **choices):
        app = AppTest.from_file(ROOT / "pages" / "router.py", default_timeout=120)
        app.switch_page("lab.py").query_params.update(lesson=lesson, part=part)
        for key, value in {"seed": seed, **choices}.items():
            app.session_state[f"lab-{key}"] = value
        assert not app.run().exception

    seeds = iter(range(1000))  # a new one each time, so that nothing is remembered
    for lesson, part in PRESETS:
        time = seconds(lambda link=(lesson, part): open_lesson(*link, next(seeds)))
        yield f"The preset of {lesson} {part}".strip(), "about 1 s", f"{time:.1f} s"
    for lesson, key, value in CHOICES:
        case = lesson, {key: value}
        time = seconds(lambda case=case: open_lesson(case[0], "", next(seeds), **case[1]))
        yield f"The lesson {lesson}, with “{value}”", "a few seconds", f"{time:.1f} s"


def separability_values():
    """(table, which value, ours, the difference that would be three errors, printed)."""
    for sizes in NULL_DESIGNS:
        for mean, n in (("free", 10_000), ("constant", 1000), ("surface", 1000)):
            penalties, nulls = printed_nulls(sizes, mean)
            for k in sorted({*penalties, *nulls}):
                study = ks.separability_study(sizes, n_units=k, mean=mean, n_runs=n, rng=k)
                at, width = f"{sizes}, {k} units", 3 * math.sqrt(1 + n / 5000)
                if k in penalties:
                    ours = short_penalty(study, k) if len(sizes) == 3 else study.penalty
                    yield "Manceur 4.1, E.1", at, ours, 3 * study.penalty_se + 0.1, penalties[k]
                if k in nulls:
                    *limits, rejected = nulls[k]
                    for level, limit in zip(LEVELS, limits, strict=True):
                        ours, error = study.critical_values[level], study.critical_values_se[level]
                        yield "Gottfridsson 3.1, 3.3", at, ours, width * error, limit
                    ours, error = study.rejections["chi2"], max(study.rejections_se["chi2"], 1 / n)
                    yield "Gottfridsson 3.2, 3.4", at, ours, width * error, rejected / 100


def estimator_values():
    for name in (*SCENARIOS, GROWTH):
        for k, printed in printed_accuracy(name).items():
            if name in SCENARIOS:
                table, their_runs = "Manceur 5.2, 5.3, F.1", 50_000
                study = ks.estimator_study(SCENARIOS[name], n_units=k, n_runs=2000, rng=k)
            else:
                table, their_runs = "Growth curve paper, 1", 1000
                study = GrowthStudy.published(k).run(Runs(2000, k))
            width = 3 * math.sqrt(1 + 2000 / their_runs)
            for (what, (ours, error)), x in zip(accuracies(study).items(), printed, strict=True):
                yield table, f"{what.lower()} of {name}, {k} units", ours, width * error, x
    for sizes in ((5, 2), (2, 2, 2)):
        study = ks.estimator_study(sizes, n_units=1000, n_runs=10**6, rng=0)
        printed = printed_decomposition(sizes)[1000]
        for (what, (ours, error)), x in zip(biases(study).items(), printed, strict=False):
            yield "Manceur 3.5, D.5", f"{what.lower()} of {sizes}", ours, 3 * 2**0.5 * error, x


def agreement():
    tables = defaultdict(list)
    for table, what, ours, allowed, printed in (*separability_values(), *estimator_values()):
        miss = f"; {what}: {ours:.4g} against {printed:.4g}"
        tables[table].append(miss if abs(ours - printed) > allowed else "")
    for table, misses in tables.items():
        measured = f"{misses.count('')} of {len(misses)}{''.join(misses)}"
        yield f"Printed values: {table}", "within 3 Monte Carlo errors", measured


def rows():
    return [*speed(), *presets(), *agreement()]
