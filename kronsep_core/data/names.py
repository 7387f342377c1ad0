"""What the name of a column suggests. Names break ties and raise doubts; they change no value."""

import re


def _word(choices: str, ending: str = "") -> re.Pattern[str]:
    """One of `choices` as a word of a name, in snake_case or CamelCase too."""
    start, end = r"(?:^|(?<=[\W_\d])|(?<=[a-z])(?=[A-Z]))", r"(?:$|(?=[\W_\d])|(?<=[a-z])(?=[A-Z]))"
    return re.compile(rf"{start}(?i:({choices}){ending}){end}")


_NUMBERED = r"(?:[\W_]?(?:id|no|nr|num|number|name|code))?"
_INDIVIDUALS = "subj|subject|participant|patient|person|individual|animal|specimen|tree|plant"
_PLACES = "plot|site|station|stand|block|lake|pond|stream|tank|transect|location|region"

# The whole name is that of a label: "station" or "Tree no", but not "tree height".
IDENTIFIER = re.compile(
    rf"(?i:^(?:{_INDIVIDUALS}|{_PLACES}|sample|core|record|row|obs|index|serial){_NUMBERED}$"
    r"|(?:^|[\W_])(?:id|code)$)|[a-z]I[Dd]$"
)
INDIVIDUAL = re.compile(rf"(?:{_INDIVIDUALS}){_NUMBERED}", re.IGNORECASE)
PLACE = _word(_PLACES, _NUMBERED)
BLOCK = re.compile(
    r"(?:block?|blk|bloque|blocc?o|blok|paire?|paar|rep|replicate|replication|r[eé]p[eé]tition"
    rf"|repetici[oó]n|wiederholung|wdh)s?{_NUMBERED}",
    re.IGNORECASE,
)
REPLICATE = _word(
    "rep|repl|replicate|replication|repeat|dup|duplicate|subsample|sample|aliquot|bottle|run|trial"
    "|reading|cast|core|record|row|date|day|daynum|doy|time|hour|visit|note|comment|remark|flag",
    "s?" + _NUMBERED,
)
# Levels that are numbered, but lie on no scale: nothing "rises with station".
UNSCALED = re.compile(
    rf"(?:{_INDIVIDUALS}|{_PLACES}|basin|core|radius|sensor|logger){_NUMBERED}", re.IGNORECASE
)
# A word that names a factor where it stands before a number or over a row of headers: "day 3".
FACTOR_WORDS = re.compile(
    r"year|yr|month|week|day|date|hour|time|t|age|visit|session|depth|height|direction|ring|dose",
    re.IGNORECASE,
)
TIME = _word("year|yr|month|week|day|daynum|doy|date|hour|time|season|period")
POSITION = _word("depth|height|distance|elevation|altitude|position|z|djup|tiefe|profondeur")
TEMPERATURE = re.compile(r"temp|°|deg|celsius|anomal|^t(min|max|air|mean|avg)?($|_)", re.IGNORECASE)
UNIT_OF_MEASURE = _word("units?|uom|einheit|enhet|unité|unidad")
PARAMETER = _word("param|parameter|analyte|characteristic|determinand|quantity|constituent", "s?")
VARIABLE = _word("variable|var|measure|measurement|metric|trait|name|key|property|factor")

_QUANTITIES = {
    name: _word(words)
    for name, words in {
        "temperature": "temp|temperature|wtr",
        "oxygen": "oxygen|o2|do|odo|doobs",
        "pH": "ph",
        "conductivity": "cond|conductivity|spcond|ec",
        "salinity": "sal|salinity",
        "turbidity": "turb|turbidity",
        "chlorophyll": "chl|chla|chlorophyll",
        "phosphorus": "tp|phosphorus|phosphate|po4|srp",
        "nitrogen": "tn|nitrogen",
        "nitrate": "nitrate|no3",
        "ammonium": "ammonium|nh4",
        "carbon": "doc|toc|carbon",
        "alkalinity": "alk|alkalinity",
        "clarity": "secchi",
        "pressure": "pressure",
        "depth": "depth",
        "diameter": "dbh|diam|diameter",
        "height": "height",
        "age": "age",
        "density": "density|dens|rd|mxd",
        "size": "width|length|rw|trw",
        "mass": "mass|weight|biomass",
        "area": "area|bai|rba",
        "volume": "volume",
        "moisture": "moisture|humidity",
    }.items()
}


def quantity(name: str) -> str:
    """The quantity that a name such as "temp_c" or "DO (mg/L)" stands for; else empty."""
    matches = {kind: words.search(name) for kind, words in _QUANTITIES.items()}
    # Of several, the one named first wins: "oxygen_at_depth" is oxygen.
    found = [(match.start(), kind) for kind, match in matches.items() if match]
    return min(found)[1] if found else ""
