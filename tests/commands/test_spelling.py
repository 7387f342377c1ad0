import io
import sys

import pytest

from kronsep_core.cli import main
from kronsep_core.commands import spelling
from kronsep_core.paths import ASSETS


def written(text, encoding):
    spelling.apply(stream := io.TextIOWrapper(io.BytesIO(), encoding))
    stream.write(text)
    stream.flush()
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("22.0 − 0.3 · age², χ² ≤ 3 × Λ", "cp1252", "22.0 - 0.3 · age², chi² <= 3 × Lambda"),
        ("kg/m³, 10⁻¹², U₁ ⊗ U₂, ε", "ascii", "kg/m^3, 10^-12, U1 (x) U2, epsilon"),
        ("Łebsko", "cp1252", "\\u0141ebsko"),
        ("Łebsko − χ²", "utf-8", "Łebsko − χ²"),
    ],
)
def test_what_a_code_page_lacks_is_spelled_out(text, encoding, expected):
    assert written(text, encoding) == expected


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932"])
def test_an_analysis_keeps_its_signs_in_a_windows_code_page(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    roles = "--unit Subject --between Sex --within age --value distance --degrees age=2"
    path = ASSETS / "examples" / "dental.csv"
    assert main(["analyze", str(path), *roles.split(), "--resamples", "99"]) == 0
    stream.flush()
    text = stream.buffer.getvalue().decode(encoding).replace("－", "-")
    assert " - 0.31" in text
    assert not {"?", "\\"} & set(text)
