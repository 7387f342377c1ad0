"""True covariances to simulate: typed correlations, and the scenarios of Manceur (2012)."""

import numpy as np

from kronsep_core.stats.numeric.tensors import Array


def fading(n: int, correlation: float) -> Array:
    """AR(1): `correlation` between neighbouring levels, its square two levels apart, and so on."""
    return correlation ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))


def equal(n: int, correlation: float) -> Array:
    """Compound symmetry: the same `correlation` between any two levels."""
    return np.where(np.eye(n), 1.0, correlation)


def _symmetric(*lower_rows: list[float]) -> Array:
    matrix = np.array([row + [0.0] * (len(lower_rows) - len(row)) for row in lower_rows])
    return matrix + np.tril(matrix, -1).T


_T1 = (np.eye(5), np.eye(3), np.eye(4))
_T2 = (3 * equal(5, 1 / 6), 4 * equal(3, 1 / 4), 5 * equal(4, 2 / 5))
_T3 = (
    _symmetric([5], [3, 4], [2.5, 2, 3], [2, 1.5, 1, 2], [1.5, 1, 0.5, 0, 1]),
    _symmetric([3], [1.5, 2], [1, 0.5, 1]),
    _symmetric([4.5], [3.5, 3.5], [3, 2.5, 2.5], [2.5, 2, 1.5, 1.5]),
)
_T4 = (
    _symmetric(
        [0.5528],
        [0.8676, 1.8519],
        [0.8938, 1.5800, 1.8656],
        [0.1265, 0.3881, 0.3798, 0.2375],
        [-0.3505, -0.4953, -0.3307, -0.0176, 0.3947],
    ),
    _symmetric([3.4397], [-1.0588, 0.3455], [-0.4014, 0.0809, 0.1598]),
    _symmetric(
        [0.5781],
        [-0.6113, 0.9624],
        [-0.0103, -0.2235, 0.2611],
        [0.4031, -0.1695, -0.3606, 0.8857],
    ),
)

# Section 5.5.1 and appendix F.
SCENARIOS: dict[str, tuple[Array, ...]] = {
    "T1": _T1,
    "T2": _T2,
    "T3": _T3,
    "T4": _T4,
    "T5": (_T2[0], _T1[1], _T1[2]),
    "T6": (_T1[0], _T2[1], _T4[2]),
    "T7": (_T4[0], _T3[1], _T2[2]),
    "T8": (_T3[0], _T4[1], _T3[2]),
    "4-D simple": (np.eye(4), np.eye(2), np.eye(3), np.eye(2)),
    "4-D complex": (_T4[2], _T4[0][:2, :2], _T4[1], _T4[0][3:, 3:]),
}

# Ring, direction and height, as fitted in chapter 6.
SPRUCE = (
    _symmetric([1071.7], [735.2, 989.1]),
    _symmetric([1.058], [0.284, 0.953]),
    _symmetric([1.130], [0.020, 0.873]),
)
