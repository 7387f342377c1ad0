"""R's results beside ours, for each NAME.expected.json among the reference data."""

import json
from typing import NamedTuple

import numpy as np

import kronsep_core as ks

TABLES = (
    *("dental", "cork", "sitka", "bone_mineral", "iris_setosa", "obrien_kaiser", "sk2011_2"),
    *("eeg", "separate_data3d", "lakes_temperature"),
)
_ANOVA = ("ss", "df", "error_ss", "error_df", "F", "p", "gg_eps", "gg_p", "hf_eps", "hf_p")


class Pair(NamedTuple):
    topic: str
    quantity: str
    r: float
    ours: float

    @property
    def difference(self):
        """Relative; absolute for Mauchly's p, whose second-order term R takes differently."""
        if self.topic == "Mauchly p":
            return abs(self.ours - self.r)
        return abs(self.ours - self.r) / max(abs(self.r), 1e-3 if self.topic == "Fit" else 1e-12)

    @property
    def agrees(self):
        return self.difference <= {"Mauchly p": 0.002, "Fit": 1e-4}.get(self.topic, 1e-6)


def pairs(reference, name):
    folder = reference.parent / "published" if name == "dental" else reference / "tables"
    expected = json.loads((folder / f"{name}.expected.json").read_text("utf-8"))
    design = expected["design"]
    roles = {role: design[role] for role in ("unit", "within", "between", "value")}
    data = ks.RepeatedMeasures.from_long(ks.read_table(folder / f"{name}.csv"), **roles)
    found = [*_anova(data, expected), *_normality(data, expected), *_separability(data, expected)]
    return [pair for pair in found if pair.r is not None]


def _anova(data, expected):
    table = ks.rm_anova(data).table.set_index("effect")
    table["mauchly_p"] = table["mauchly_p_asymptotic"]
    assert list(table.index) == [row["effect"] for row in expected["anova"]]
    for row in expected["anova"]:
        ours = table.loc[row["effect"]]
        for key in (*_ANOVA, "mauchly_w", "mauchly_p"):
            topic = "Mauchly p" if key == "mauchly_p" else "ANOVA"
            yield Pair(topic, f"{row['effect']} {key}", row[key], ours[key])
    for row in expected["pillai"] or []:
        for key in ("pillai", "F", "df1", "df2", "p"):
            ours = table.loc[row["effect"], key if key == "pillai" else f"pillai_{key}"]
            yield Pair("ANOVA", f"{row['effect']} Pillai {key}", row[key], ours)


def _normality(data, expected):
    if not (r := expected["normality"]):
        return
    values = {"royston": (r["royston"]["H"], r["royston"]["p"])}
    if not r["degenerate"]:
        values["mardia_skewness"] = r["mardia"]["skew"], r["mardia"]["skew_p"]
        values["mardia_kurtosis"] = r["mardia"]["kurt_z"], r["mardia"]["kurt_p"]
        values["henze_zirkler"] = r["henze_zirkler"]["statistic"], r["henze_zirkler"]["p"]
    table = ks.normality_test(data, n_resamples=9, rng=0).table
    for test, (statistic, p) in values.items():
        yield Pair("Normality", test, statistic, table.loc[test, "statistic"])
        yield Pair("Normality", f"{test} p", p, table.loc[test, "pvalue_asymptotic"])


def _separability(data, expected):
    if not (r := expected["separability"]):
        return
    fit = ks.fit_separable(data)
    for (name, u), theirs in zip(fit.factors.items(), r["U"], strict=True):
        order = [u.index.get_loc(level) for level in expected["design"]["levels"][name]]
        ours = u.to_numpy()[np.ix_(order, order)]
        r["scale"] /= ours[0, 0]
        for a, b in zip(np.ravel(theirs), (ours / ours[0, 0]).ravel(), strict=True):
            yield Pair("Fit", f"U({name})", a, b)
    yield Pair("Fit", "scale", r["scale"], fit.scale)
    yield Pair("Separability", "log-likelihood", r["loglik"], fit.loglik)
    test = ks.separability_test(data, n_resamples=9, rng=0)
    assert (test.method == "score") == (r["lrt"] is None)
    yield Pair("Separability", "df", r["df"], test.df)
    yield Pair("Separability", "Λ", r["lrt"], test.statistic)
    yield Pair("Separability", "χ² p", r["p_chisq"], test.pvalue_asymptotic)
