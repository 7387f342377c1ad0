"""Output that survives a code page: what it lacks is spelled out, and never becomes "?"."""

import codecs
import io
import unicodedata

_HANDLER = "kronsep-spell"
_SIGNS = {
    **dict.fromkeys("−–—‑", "-"),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’′", "'"),
    **{"×": "x", "·": "*", "⊗": "(x)", "±": "+/-", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~"},
    **{"→": "->", "←": "<-", "√": "sqrt", "∞": "inf", "°": "deg", "µ": "u", "‰": "permil"},
    **{"Λ": "Lambda", "λ": "lambda", "•": "*", "⁄": "/", "⁻": "^-", "\u2060": ""},
}


def apply(stream: io.TextIOWrapper) -> None:
    """Have `stream` spell out what its encoding cannot hold."""
    codecs.register_error(_HANDLER, _spell_out)
    stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object
    spelled = (_spell(text[i], text[i - 1 : i]) for i in range(error.start, error.end))
    return "".join(spelled), error.end


def _spell(sign: str, before: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    name, plain = unicodedata.name(sign, ""), unicodedata.normalize("NFKC", sign)
    words = name.split()
    if name.startswith("GREEK") and len(words) == 4:
        return words[-1].title() if sign.isupper() else words[-1].lower()
    if plain.isascii():
        is_raised = name.startswith("SUPERSCRIPT")
        goes_on = before and unicodedata.name(before, "").startswith("SUPERSCRIPT")
        return "^" + plain if is_raised and not goes_on else plain
    # Dropping accents could give two trees one name, so any other letter keeps its number.
    return sign.encode("ascii", "backslashreplace").decode()
