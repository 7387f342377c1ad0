"""One published value beside ours."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """`published` is as printed. Without a Monte Carlo `margin`, ours must round to it."""

    quantity: str
    published: str
    ours: float
    margin: float = 0.0

    @property
    def decimals(self):
        return -Decimal(self.published).as_tuple().exponent

    @property
    def agrees(self):
        return abs(self.ours - float(self.published)) <= self.margin + 0.501 * 10**-self.decimals


def rows(quantities, published, ours, margin=0.0):
    for quantity, printed, value in zip(quantities, published.split(), ours, strict=True):
        yield Row(quantity, printed, float(value), margin)


def upper(name, matrix, published, margin=0.0):
    pairs = list(zip(*np.triu_indices(len(matrix)), strict=True))
    names = (f"{name} [{i + 1}, {j + 1}]" for i, j in pairs)
    return rows(names, published, (np.asarray(matrix)[pair] for pair in pairs), margin)
