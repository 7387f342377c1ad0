import pytest
from scipy import stats

from validation.levels import STUDIES, rates


# The lakes take half a minute, so they are left to the validation command.
@pytest.mark.parametrize("name", [name for name in STUDIES if "lakes" not in name])
def test_about_5_percent_of_true_hypotheses_are_rejected(name):
    study, n = STUDIES[name]
    low, high = (count / n for count in stats.binom(n, 0.05).interval(0.999))
    shares = {test: ours for test, (ours, _) in rates(study, n).items()}
    assert shares
    assert {test: share for test, share in shares.items() if not low <= share <= high} == {}
