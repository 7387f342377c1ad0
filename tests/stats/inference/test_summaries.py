"""Results print as summaries that a person can read."""

import pytest

import kronsep_core as ks

DRAWS = {"n_resamples": 99, "rng": 0}


@pytest.mark.parametrize(
    ("function", "example", "options", "words"),
    [
        (ks.fit_separable, "dental", {"structure": "cs", "mean": {"age": 1}}, "likelihood -214.32"),
        (ks.separability_test, "spruce", DRAWS, "68.2 on 29 degrees of freedom, p = 0."),
        (ks.separability_test, "lakes", {"method": "sign", **DRAWS}, "Statistic 14.47, p = 0."),
        (ks.covariance_test, "dental", {"structure": "cs", "exact": True}, "p = 0.367 (exact)"),
        (ks.normality_test, "lakes", DRAWS, "(99 simulated data sets)"),
        (ks.equal_covariance_test, "dental", DRAWS, "relative to the pooled one: "),
        (ks.explicit_estimates, "dental", {}, "correlation 0.625 (95% CI 0.445 to 0.784)"),
    ],
)
def test_a_result_prints_its_findings_and_no_fields(function, example, options, words):
    result = function(ks.example_data(example), **options)
    assert words in repr(result)
    assert str(result) == repr(result)
    assert f"{type(result).__name__}(" not in repr(result)
