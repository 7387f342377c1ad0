"""Work out a printed equation as a reader with a calculator would."""

import math
import re

_POWERS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")


def evaluate(equation, values):
    """The right-hand side of `equation`. `values` has a number for each name or phrase in it."""
    text = equation.split(" = ", 1)[1]
    for name in sorted(values, key=len, reverse=True):
        text = re.sub(rf"(?<![a-z]){re.escape(name)}(?![a-z])", f"({float(values[name])!r})", text)
    text = re.sub("[⁰¹²³⁴-⁹]+", lambda power: "**" + power[0].translate(_POWERS), text)
    for printed, python in (("−", "-"), ("·", "*"), ("π", "*pi"), ("^", "**")):
        text = text.replace(printed, python)
    return eval(text, vars(math).copy())
