"""The dynamic programmes, against every sequence of rings written out."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kronsep_core.wood.detect.ring_sequences import RingSequences


def score(at, log_odds, length, cost):
    changes = np.diff(np.log(np.diff(at, prepend=0, append=length)))
    # The rings at the ends cost only if they are the wider.
    changes[0], changes[-1] = min(changes[0], 0), max(changes[-1], 0)
    return log_odds.sum() - cost * np.log1p(2 * changes**2).sum()


@settings(max_examples=15)
@given(n=st.integers(2, 7), seed=st.integers(0, 999))
def test_the_best_sequence_and_the_probabilities_are_those_of_enumeration(n, seed):
    random = np.random.default_rng(seed)
    *at, length = np.cumsum(random.uniform(2, 40, n + 1))
    at, log_odds = np.array(at), random.normal(0, 2, n)
    choices = [list(c) for size in range(2, n + 1) for c in combinations(range(n), size)]
    weights = np.exp([score(at[c], log_odds[c], length, 0.9) for c in choices])
    holds = np.array([np.isin(range(n), c) for c in choices])
    sequences = RingSequences(at, log_odds, length, 0.9)
    assert sequences.best().tolist() == choices[weights.argmax()]
    assert sequences.log_total() == pytest.approx(np.log(weights.sum()))
    assert sequences.probabilities() == pytest.approx(weights @ holds / weights.sum())
