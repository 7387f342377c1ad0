"""The names of series: which tree a name belongs to, and short names that keep the trees apart."""

import itertools
import re
import string
import unicodedata
from collections.abc import Sequence

NAME_LENGTH = 8  # in a Tucson file
_CORE_LETTERS = string.ascii_uppercase + string.ascii_lowercase


def guess_trees(names: Sequence[str]) -> list[tuple[str, str]]:
    """The tree and the core in names like "OAK01A", or in a whole set like "CAM011", "CAM012"."""
    numbered = [re.fullmatch(r"(.*\d\d|.*\d[_.-])([1-4])", name) for name in names]
    n_first_cores = sum(found[2] == "1" for found in numbered if found)
    stems = {found[1] for found in numbered if found}
    # Trees numbered 101, 102, 103 have the same shape, but all share one stem.
    if all(numbered) and 1 < len(stems) < min(len(names), 2 * n_first_cores):
        return [(found[1].rstrip("_.-"), found[2]) for found in numbered if found]
    lettered = (re.fullmatch(r"(.*\d)[ _.-]?([A-Za-z])", name) for name in names)
    return [(x[1], x[2]) if x else (name, "") for name, x in zip(names, lettered, strict=True)]


def short_names(names: Sequence[str], trees: Sequence[str] | None = None) -> list[str]:
    """A different name of up to eight letters and digits for each series.

    With the series' `trees`, the short names are such that `guess_trees` groups them alike.
    """
    short = _made_distinct([_shortened(name, NAME_LENGTH) for name in names])
    if trees is None:
        return short
    guessed = [tree for tree, _ in guess_trees(short)]
    same_groups = len(set(trees)) == len(set(guessed)) == len(set(zip(trees, guessed, strict=True)))
    return short if same_groups else _tree_and_letter(names, trees)


def _shortened(name: str, length: int) -> str:
    """The name with its longest words cut first. Numbers stay whole: they tell trees apart."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    parts = re.findall(r"[A-Za-z]+|[0-9]+", plain) or ["S"]
    while len("".join(parts)) > length:
        words = [i for i, part in enumerate(parts) if part.isalpha() and len(part) > 1]
        if not words:
            break
        longest = max(words, key=lambda i: len(parts[i]))
        parts[longest] = parts[longest][:-1]
    return "".join(parts)


def _made_distinct(stems: Sequence[str]) -> list[str]:
    """Cut to the length allowed, with x2, x3, ... on the names that would come twice."""
    names, taken = [], set()
    for stem in stems:
        suffixes = itertools.chain([""], (f"x{n}" for n in itertools.count(2)))
        candidates = (stem[: NAME_LENGTH - len(suffix)] + suffix for suffix in suffixes)
        names.append(next(name for name in candidates if name.upper() not in taken))
        taken.add(names[-1].upper())
    return names


def _tree_and_letter(names: Sequence[str], trees: Sequence[str]) -> list[str]:
    """Names in the usual form: the tree, ending in a digit, and then one letter for the core."""
    by_tree: dict[str, list[int]] = {}
    for i, tree in enumerate(trees):
        by_tree.setdefault(tree, []).append(i)
    # A tree with more radii than there are letters has to count as several.
    groups = [
        (tree, members[start : start + len(_CORE_LETTERS)])
        for tree, members in by_tree.items()
        for start in range(0, len(members), len(_CORE_LETTERS))
    ]
    stems = [_shortened(tree, NAME_LENGTH - 1) for tree, _ in groups]
    fit = all(len(stem) < NAME_LENGTH and stem[-1].isdigit() for stem in stems)
    if not fit or len({stem.upper() for stem in stems}) < len(stems):
        n_digits = len(str(len(stems)))
        words = [re.sub(r"\d", "", stem)[: NAME_LENGTH - 1 - n_digits] for stem in stems]
        stems = [f"{word}{n:0{n_digits}}" for n, word in enumerate(words, 1)]
    short = [""] * len(names)
    for stem, (_, members) in zip(stems, groups, strict=True):
        # A direction at the end of each name, such as N or S, serves as the letter.
        endings = [re.search(r"(?<![A-Za-z])[A-Z]$", names[i]) for i in members]
        own = [found[0] for found in endings if found]
        letters = own if len(set(own)) == len(members) else _CORE_LETTERS
        for i, letter in zip(members, letters, strict=False):
            short[i] = stem + letter
    return short
