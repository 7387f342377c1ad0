import pytest
from scipy import stats

from validation.levels import STUDIES, rates


@pytest.mark.parametrize("name", STUDIES)
def test_about_5_percent_of_true_hypotheses_are_rejected(name):
    study, n = STUDIES[name]
    low, high = (count / n for count in stats.binom(n, 0.05).interval(0.999))
    shares = {test: ours for test, (ours, _) in rates(study, n).items()}
    assert shares
    assert {test: share for test, share in shares.items() if not low <= share <= high} == {}
