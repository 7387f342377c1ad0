from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.analysis.names import Names, guess


@pytest.mark.parametrize(
    ("column", "label", "noun"),
    [
        ("temperature_c", "Temperature (°C)", "temperature"),
        ("density (kg/m³)", "Density (kg/m³)", "density"),
        ("density, kg/m3", "Density (kg/m³)", "density"),
        ("ring.width.mm", "Ring width (mm)", "ring width"),
        ("TP_ug_L", "TP (µg/L)", "TP"),
        ("dbh_cm", "DBH (cm)", "DBH"),
        ("Temp [C]", "Temperature (°C)", "temperature"),
        ("DEPTH", "Depth", "depth"),
        ("pH", "pH", "pH"),
        ("SDClass", "SDClass", "SDClass"),
        ("plot_m", "Plot m", "plot m"),
        ("leaf_Mg", "Leaf Mg", "leaf Mg"),
        ("log(y)", "log(y)", "log(y)"),
        ("cm", "Cm", "cm"),
    ],
)
def test_names_and_units_are_guessed(column, label, noun):
    assert (guess(column).label, guess(column).noun) == (label, noun)


@given(st.text("aCm_ ./,()[]%2é", min_size=1, max_size=9))
def test_any_heading_keeps_a_name(column):
    assert guess(column).noun


def test_a_choice_overrules_the_guess_and_no_two_names_are_alike():
    lakes = ks.example_data("lakes")
    names = Names.of(lakes, {"temperature_c": ("Warmth", "K")})
    assert names.relabel(lakes).value_name == "Warmth (K)"
    assert names.inside("temperature_c = 2 · depth_m² · years") == "warmth = 2 · depth² · years"
    twins = Names.of(replace(lakes, value_name="depth_cm"), {})
    assert (twins["depth_m"].label, twins["depth_cm"].label) == ("depth_m", "depth_cm")
