import numpy as np
import pytest

import kronsep_core as ks
from validation import r_values

CASES = r_values.VALUES[["design", "topic"]].drop_duplicates().to_numpy().tolist()


@pytest.mark.parametrize(("design", "topic"), CASES)
def test_matches_r(design, topic):
    rows = r_values.compared(design, topic)
    assert rows["agrees"].all(), rows[~rows["agrees"]].to_string()


def test_r_was_given_the_spruce_example():
    given = ks.read_table(r_values.FOLDER / "spruce_reconstructed.csv")["density"]
    assert np.allclose(given, ks.example_data("spruce").values.ravel(), rtol=1e-12)
