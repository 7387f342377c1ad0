"""Single precision for large simulated nulls, whose p-values have far fewer digits."""

import math

import numpy as np
from numpy.typing import NDArray

Single = NDArray[np.float32]

_PIECE = 2**14  # pairs at a time, to stay in the cache


def standard_normal(shape: tuple[int, ...], random: np.random.Generator) -> Single:
    """By Box and Muller's transform, which NumPy's vector functions make the faster way.

    The 31 bits of a radius reach 6.7 standard deviations.
    """
    size = math.prod(shape)
    pieces = math.ceil(size / (2 * _PIECE))
    normal = np.empty((pieces, 2, math.ceil(size / (2 * pieces))), np.float32)
    for piece in normal:
        bits = np.asarray(random.bit_generator.random_raw(piece.shape[1]))
        np.copyto(piece, bits.view(np.int32).reshape(2, -1), casting="unsafe")
        piece *= np.array([[2.0**-31], [math.pi * 2.0**-31]], np.float32)
        radius, angle = np.abs(piece[0]), piece[1]
        radius += 2.0**-32  # never 0
        np.log(radius, out=radius)
        radius *= -2
        np.cos(angle, out=piece[0])
        np.sin(angle, out=angle)
        piece *= np.sqrt(radius, out=radius)
    return normal.reshape(-1)[:size].reshape(shape)
