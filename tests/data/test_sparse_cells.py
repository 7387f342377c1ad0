import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.data.sparse_cells import thin_cells, thin_levels


def test_units_and_levels_without_a_value_go_with_a_note():
    x = np.ones((4, 3))
    x[1] = x[:, 2] = x[0, 0] = np.nan
    data = ks.RepeatedMeasures.from_array(x, covariates={"age": [1, 2, 3, 4]}, missing="keep")
    assert (data.units, data.sizes, data.n_missing) == (("1", "3", "4"), (2,), 1)
    assert data.covariates["age"].tolist() == [1, 3, 4]
    assert len(data.notes) == 2
    with pytest.raises(ks.KronsepError, match='missing="keep"'):
        ks.RepeatedMeasures.from_array(x)


def test_leaving_out_a_group_takes_its_units_and_a_wrong_name_is_refused():
    data = ks.RepeatedMeasures.from_array(np.ones((4, 2)), between={"g": list("abcc")})
    fewer = data.without(levels={"g": ["b"]})
    assert (fewer.units, fewer.group_labels) == (("1", "3", "4"), ["a", "c"])
    assert fewer.groups.tolist() == [0, 1, 1]
    with pytest.raises(ks.KronsepError, match="no unit “9”"):
        data.without(["9"])


@given(st.lists(st.integers(0, 5), min_size=8, max_size=8))
def test_just_the_years_with_too_few_trees_are_offered(starts):
    seen = np.broadcast_to((np.arange(8) >= np.array(starts)[:, None])[..., None], (8, 8, 3))
    groups, within = np.arange(8) // 4, {"year": list("abcdefgh"), "height": list("123")}
    thin = thin_cells(seen, groups).any(axis=(0, 2))
    expected = {"year": within["year"][: thin.sum()]} if thin.any() else {}
    assert thin_levels(seen, groups, within) == expected
