"""Guess each scan's tree, height and direction from its name."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

# What ends the name of one of several overlapping scans of a strip.
PART = re.compile(r"(?i)[\s_.-]*(?<![a-z])(part|scan|seg|segment|pos|piece)[\s_.-]*[0-9]+$")

_SIDES = {"north": "N", "south": "S", "east": "E", "west": "W", "nord": "N", "sud": "S"}
_DIRECTION = re.compile(r"[nsew]|[ns][ew]|north|south|east|west|nord|sud|up|down|left|right")
_BOTH_SIDES = re.compile(r"ns|sn|ew|we")
_HEIGHT = re.compile(
    r"breast|crown|livecrown|stump|base|butt|top|mid|middle|bottom|lower|upper|low|high|"
    r"d?bh|bhd|dhp|lc|(h|ht|height)\d+([.,]\d+)?c?m?|\d+([.,]\d+)?c?m"
)
_FILLER = re.compile(r"density|dens|corr|profiles?|ct|hu|xray|simulated|live|height|strip")
_TOKEN = re.compile(r"(?:\d[.,]\d|[^\s_\-.,/\\:;()])+")
_GENERIC = re.compile(r"(?i)(dicom|dcm|tiff?|image|img|slice|scan|stack|profile|data|file|ct)s?")
_SUFFIX = re.compile(r"(?i)(\.ome(?=\.(tif|tf|btf))|\.nii(?=\.gz$))?\.[a-z][a-z0-9]{1,4}$")
_CORE = re.compile(r"(.*\d)([A-Za-z]\d?)")


@dataclass(frozen=True)
class Labels:
    """`sides` are the two directions in a name like "T07_NS", which runs from bark to bark."""

    tree: str
    height: str = ""
    direction: str = ""
    sides: tuple[str, str] | None = None


def folded(name: str) -> str:
    """A name without its case, its spacing, or the way that a system stores its accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def strip_suffix(file_name: str) -> str:
    return _SUFFIX.sub("", file_name)


def sample_name(path: str) -> str:
    """A scan's name from its path, such as "T1_crown" from "scans.zip/T1/crown".

    The zip's own name is used only where the rest of the path does not number a tree.
    """
    parts = [part for part in path.split("/") if part]
    archive = [parts.pop(0)[:-4]] if parts and parts[0].lower().endswith(".zip") else []
    telling = [part for part in parts if not _GENERIC.fullmatch(part)]
    if not re.search("[0-9]", _from_words(PART.sub("", "_".join(telling))).tree):
        telling = [part for part in (*archive, *telling) if not _GENERIC.fullmatch(part)]
    # A folder whose name is repeated in the next part, as in "T1/T1_crown", adds nothing.
    kept = [part for part, after in pairwise([*telling, ""]) if part not in after]
    return "_".join(kept or [*archive, *parts][-1:])


def guess_labels(names: list[str]) -> list[Labels]:
    """Read names like "T07_breast_N", "tree 7 1.3m south" or, side by side, "AF07a", "AF07b"."""
    labels = [_from_words(name) for name in names]
    cores = [None if own.direction else _CORE.fullmatch(own.tree) for own in labels]
    if all(cores) and len({core[1] for core in cores if core}) < len({x.tree for x in labels}):
        pairs = zip(labels, cores, strict=True)
        return [Labels(core[1], own.height, core[2]) for own, core in pairs if core]
    return labels


def _from_words(name: str) -> Labels:
    height = ""
    directions: list[str] = []
    rest: list[str] = []
    tokens = list(_TOKEN.finditer(name))
    for token in tokens:
        word = token[0].casefold()
        # The first word names the tree, even if it is "N" or "H12", unless it is a plain word.
        label = bool(rest) or (len(word) > 3 and word.isalpha() and len(tokens) > 1)
        if label and _BOTH_SIDES.fullmatch(word):
            directions += word.upper()
        elif label and _DIRECTION.fullmatch(word):
            directions.append(_SIDES.get(word, word.upper() if len(word) < 3 else word))
        elif label and not height and _HEIGHT.fullmatch(word):
            height = word
        elif not _FILLER.fullmatch(word):
            start = token.start() - 1 if rest else token.start()  # with the separator before it
            rest.append(name[start : token.end()])
    tree = "".join(rest) or name
    if len(directions) == 2:
        return Labels(tree, height, sides=(directions[0], directions[1]))
    return Labels(tree, height, "".join(directions[:1]))
