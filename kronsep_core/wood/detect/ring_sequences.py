"""Choose ring limits among the drops in density, and give each drop its probability of being one.

Any choice of drops is a sequence of rings. Its score is the sum of the chosen drops' log odds, less
a cost for each change of width from one ring to the next, and its probability is proportional to
exp(score). This is a semi-Markov conditional random field (Sarawagi and Cohen 2004).

The arrays here are (drops, LOOK_BACK). Entry (i, k) is the ring from drop i - k - 1 to drop i.
"""

from collections.abc import Callable

import numpy as np

from kronsep_core.wood.detect.profile import Floats, Indices

LOOK_BACK = 10  # drops: a ring holds fewer than this many besides its own


class RingSequences:
    """Every sequence of rings whose limits are among two or more drops.

    Parameters
    ----------
    at : ndarray
        The places of the drops, rising, and strictly between 0 and `length`.
    log_odds : ndarray
        For each drop, that it is a limit, judged by itself.
    length : float
        That of the profile.
    width_cost : float
        How much a change of width counts against a sequence.
    """

    def __init__(self, at: Floats, log_odds: Floats, length: float, width_cost: float) -> None:
        self.at, self.log_odds, self.length, self.width_cost = at, log_odds, length, width_cost
        starts = np.arange(at.size)[:, None] - np.arange(1, LOOK_BACK + 1)
        self._exists, self._start = starts >= 0, np.maximum(starts, 0)
        log_width = np.log(np.maximum(at[:, None] - at[self._start], 1))
        gain = np.where(self._exists, log_odds[:, None], -np.inf)
        # The score of a ring after each ring that may come before it.
        self._follow = gain[:, :, None] - self._cost(log_width[:, :, None] - log_width[self._start])
        # The rings at the two ends may be cut short, so they cost only if they are too wide.
        too_wide = np.maximum(np.log(at[self._start]) - log_width, 0)
        self._opening = gain + log_odds[self._start] - self._cost(too_wide)
        self._closing = -self._cost(np.maximum(np.log(length - at)[:, None] - log_width, 0))

    def _cost(self, change: Floats) -> Floats:
        """For a change in the logarithm of the width. It has the heavy tails of Student's t,
        since a drought year may be a fifth as wide as the years beside it."""
        return self.width_cost * np.log1p(2 * change**2)

    def _forward(self, combine: np.ufunc) -> Floats:
        """The scores of the sequences up to each ring: their maximum, or their log-sum-exp."""
        scores = self._opening.copy()
        reduce: Callable[..., Floats] = combine.reduce
        for i in range(2, self.at.size):
            combine(scores[i], reduce(scores[self._start[i]] + self._follow[i], 1), out=scores[i])
        return scores

    def best(self) -> Indices:
        """The drops of the likeliest sequence, by Viterbi's algorithm."""
        scores = self._forward(np.maximum)
        previous = (scores[self._start] + self._follow).argmax(axis=2)
        i, k = divmod(int((scores + self._closing).argmax()), LOOK_BACK)
        chosen = [i, self._start[i, k]]
        while scores[i, k] > self._opening[i, k]:
            i, k = self._start[i, k], previous[i, k]
            chosen.append(self._start[i, k])
        return np.array(chosen[::-1])

    def log_total(self) -> float:
        """The logarithm of the sum of exp(score) over all sequences."""
        return float(np.logaddexp.reduce(self._forward(np.logaddexp) + self._closing, axis=None))

    def probabilities(self) -> Floats:
        """For each drop, the total probability of the sequences that have it as a limit."""
        forward = self._forward(np.logaddexp)
        total = np.logaddexp.reduce(forward + self._closing, axis=None)
        # What may follow each ring, summed from the bark inwards (the forward-backward algorithm).
        backward = self._closing - total
        for i in range(self.at.size - 1, 1, -1):
            starts = self._start[i, :i]
            onward = backward[i, :i, None] + self._follow[i, :i]
            backward[starts] = np.logaddexp(backward[starts], onward)
        # A limit ends a ring of the sequence, or else it starts the first one.
        ends = np.exp(forward + backward).sum(axis=1)
        opens = np.exp(self._opening + backward)
        starts_first = np.bincount(self._start.ravel(), opens.ravel(), self.at.size)
        return np.minimum(ends + starts_first, 1)
