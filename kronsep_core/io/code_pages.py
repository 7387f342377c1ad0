"""Which Windows code page a few labels are in.

General detectors need sentences. A table has a handful of names, so each reading is judged by
whether its letters belong to one language.
"""

import re

CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1257": "Baltic",
    "cp932": "Japanese",
    "gbk": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "cp949": "Korean",
}
# The letters beyond ASCII of each language.
_ALPHABETS = {
    "cp1252": (
        "åäöéüšž",
        "æøåéü",
        "äöüßé",
        "àâæçéèêëîïôœùûü",
        "áéíóúñü",
        "áâãàçéêíóôõú",
        "àèéìòù",
        "àçèéíïòóúü",
        "áéíóúýþæöð",
        "õäöüšž",
    ),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıöşüâî",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
_SIGNS = set("°µ±²³·×÷–—‘’“”„…«»§©®™‰€£¥¼½¾ºª´\xa0")
# Spellings that no language has: a sign inside a word, or a letter where it never stands.
_UNLIKELY = re.compile(
    r"[£¥¼½¾©®±§×÷][a-z]{2}|[a-z]{2}[£¥¼½¾¹]|[^\W\d_][³ºª«»][^\W\d_]|[aeiouy]³|[a-z]{4}³"
    r"|(?i:[^\W\d_]þ|\bð|œ(?![ui])|\b[ůěňğąę]|[èìòù][aeiouy]|[ìò][^\W\d_]|\bè[^\W\d_]|[ýõ]\b|[âî][ăâî])"
)
_CZECH_ENDING = re.compile(r"ý\b")
# The first bytes of the characters in everyday use.
_COMMON = {
    "cp932": (range(0x82, 0x84), range(0x88, 0x99)),
    "cp949": (range(0xB0, 0xC9),),
    "gbk": (range(0xB0, 0xD8),),
    "cp950": (range(0xA4, 0xC7),),
}


def likeliest(sample: bytes) -> list[str]:
    """The code page of `sample`, followed by any that read it otherwise and just as well."""
    n_high = sum(byte > 127 for byte in sample)
    scores = {page: _latin_score(sample, page) for page in _ALPHABETS}
    # In a Latin alphabet most letters are ASCII, and four others seldom stand in a row.
    latin = len(re.findall(rb"[A-Za-z]", sample)) >= n_high and not re.search(
        rb"[\x80-\xff]{4}", sample
    )
    if scores["cp1252"] == 1 and not re.search(
        rb"[\x80-\xff]{4}|^[\x80-\xff]{2}$", sample, re.MULTILINE
    ):
        return ["cp1252"]
    if not latin or max(scores.values()) < 0.7:
        eastern = {page: _eastern_score(sample, page) for page in _COMMON}
        if max(eastern.values()) >= 0.8:
            return _best(sample, eastern)
    if latin:
        return _best(sample, scores)
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(CODE_PAGES)).best()
    return [best.encoding if best and best.encoding in CODE_PAGES else "cp1252"]


def _best(sample: bytes, scores: dict[str, float]) -> list[str]:
    """Up to three pages that score near the top, each of which reads the sample differently."""
    readings: dict[str, str] = {}
    for page in sorted(scores, key=lambda page: -scores[page]):
        if scores[page] > max(scores.values()) - 0.05:
            readings.setdefault(sample.decode(page, "replace"), page)
    return list(readings.values())[:3]


def _latin_score(sample: bytes, page: str) -> float:
    """The share of the words that are spelled as in some language of the page."""
    words = [word for word in sample.decode(page, "replace").split()[:2000] if not word.isascii()]
    # A table may name places in several countries, so each word chooses its own language.
    alphabets = [set(letters) | _SIGNS for letters in _ALPHABETS[page]]

    def fits(word: str) -> bool:
        if page != "cp1252" or re.search("[áéíóúæöð]", word.lower()):
            word = _CZECH_ENDING.sub("y", word)
        odd = {c if c in _SIGNS else c.lower()[0] for c in word if not c.isascii()} - {"i"}
        return any(odd <= letters for letters in alphabets) and not _UNLIKELY.search(word)

    return sum(map(fits, words)) / max(len(words), 1)


def _eastern_score(sample: bytes, page: str) -> float:
    """The share of the characters that are common ones."""
    try:
        characters = {c.encode(page) for c in sample[:4000].decode(page) if not c.isascii()}
    except UnicodeError:
        return 0.0
    least = 0xA1 if page in ("cp949", "gbk") else 0
    common = [
        len(c) == 2 and c[1] >= least and any(c[0] in r for r in _COMMON[page]) for c in characters
    ]
    score = sum(common) / max(len(common), 1)
    # Korean is a part of the range of Chinese, and both of that of Traditional Chinese. Text that
    # stays within the narrower range is the likelier to belong to it, the more of it there is.
    korean = all(c[0] in _COMMON["cp949"][0] for c in characters)
    if page == "cp950" and all(len(c) == 2 and c[0] >= 0xB0 and c[1] >= 0xA1 for c in characters):
        return score - 0.1
    if page == "gbk" and korean:
        spaced = re.search(rb"[\x80-\xff] [\x80-\xff]", sample)
        return score + (-0.1 if len(characters) > 7 else -0.01 if spaced else 0.01)
    return score
