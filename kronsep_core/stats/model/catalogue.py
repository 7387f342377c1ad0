"""From a structure's name to the structure."""

import math
import re

import numpy as np

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.stats.model.linear import GIVEN, MOST_PARAMETERS, Banded, Spanned, Toeplitz
from kronsep_core.stats.model.structures import TITLES, Autoregressive, Pattern, Structure
from kronsep_core.text import listing

_BANDED = {"banded": Banded, "banded_toeplitz": Toeplitz}


def read_name(text: object) -> tuple[str, int]:
    """The name of a structure, however it is spelt, and the last lag of a band, as in banded(2)."""
    if not isinstance(text, str) and np.iterable(text):
        return GIVEN, 0
    known = {_letters(word): name for name, title in TITLES.items() for word in (name, title)}
    known |= {"un": "unstructured", "diag": "diagonal"}
    band = re.fullmatch(r"([a-z _-]*[a-z])[ _:(]*(\d{1,6})\)?", str(text).strip().lower())
    if band and known.get(_letters(band[1])) in _BANDED:
        return known[_letters(band[1])], int(band[2])
    if _letters(text) not in known:
        raise KronsepError(
            f"There is no structure “{text}”. Choose {listing(TITLES, len(TITLES), 'or')}."
        )
    return known[_letters(text)], 1


def make_structure(
    name: str, sizes: tuple[int, ...], positions: tuple[float, ...] | None = None, band: int = 1
) -> Structure:
    """The structure `name` for factors of `sizes`, merged if there are several.

    A structure that is a simpler one at this size is made as that, which has a closed form.
    """
    n = math.prod(sizes)
    if name in _BANDED:
        return _banded(name, n, band)
    if name == "unstructured":
        return Structure(name, n)
    if name == "gcs":
        if positions is None:
            raise KronsepError("Its levels must be numbers, since the unit effect grows with them.")
        return Spanned.of([np.eye(n), np.outer(positions, positions)], n, name)
    if name == "ar1" and n > 2:
        distinct = positions is not None and len(set(positions)) == n
        return Autoregressive(name, n, positions if positions and distinct else tuple(range(n)))
    if name == "toeplitz" and n > 2:
        return Toeplitz(name, n, n - 1)
    return Pattern(name, n, sizes[0])


def _banded(name: str, n: int, band: int) -> Structure:
    narrowest, widest = (
        ("diagonal", "unstructured") if name == "banded" else ("identity", "toeplitz")
    )
    if not 0 < band < n - 1:
        return make_structure(widest if band else narrowest, (n,))
    structure = _BANDED[name](name, n, band)
    if structure.n_parameters > MOST_PARAMETERS:
        raise LimitError(
            f"It has {structure.n_parameters:,} parameters; the limit is {MOST_PARAMETERS:,}. "
            "Narrow the band, or choose banded_toeplitz."
        )
    return structure


def _letters(words: object) -> str:
    letters = re.sub(r"[\W_]", "", str(words)).lower()
    return letters.replace("symmetry", "symmetric").replace("generalized", "generalised")
