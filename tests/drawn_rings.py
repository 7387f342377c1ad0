"""Clean profiles of rings with known widths, in samples."""

import numpy as np

SHAPES = {
    "sinusoid": lambda u: 0.5 - 0.5 * np.cos(2 * np.pi * u),
    "gaussian": lambda u: np.exp(-0.5 * ((u - 0.5) / 0.09) ** 2),
    "sawtooth": lambda u: u,
    "conifer": lambda u: u**3,
}


def draw(widths, shape="conifer", heights=None):
    """Densities from 350 to 750 kg/m³, or less in the rings whose height is under 1."""
    heights = np.ones(len(widths)) if heights is None else heights
    rings = [h * SHAPES[shape](np.arange(w) / w) for w, h in zip(widths, heights, strict=True)]
    return 350 + 400 * np.concatenate(rings)


def true_peaks(widths, shape):
    ends = np.cumsum(widths)
    return ends - 1 if shape in ("sawtooth", "conifer") else ends - np.asarray(widths) // 2


def true_limits(widths):
    return np.cumsum(widths)[:-1] - 0.5
