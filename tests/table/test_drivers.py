"""Tables of climate and other drivers, in each of their layouts."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.errors import KronsepError
from kronsep_core.table.drivers import DriverFile, drivers_of
from kronsep_core.table.work import UploadedFile

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
# Each value tells its own time: 307 is July 2003.
WIDE = pd.DataFrame(
    100 * np.arange(1, 7)[:, None] + np.arange(1, 13), pd.Index(range(2001, 2007), name="year")
).set_axis(range(1, 13), axis=1)
LONG = WIDE.rename_axis(columns="month").stack().rename("rain").reset_index()
DATES = pd.to_datetime(LONG[["year", "month"]].assign(day=15))


def file_of(table, name="rain.csv", **options):
    text = table if isinstance(table, str) else table.to_csv(index=False, **options)
    return DriverFile(UploadedFile(name, text.encode()))


def wide(names):
    return WIDE.set_axis(names, axis=1).reset_index()


LAYOUTS = {
    "a column a month": file_of(wide(MONTHS)),
    "German months": file_of(wide(GERMAN), sep=";"),
    "numbered months": file_of(wide(range(1, 13))),
    "months with a stem": file_of(wide([f"rain_{m:02}" for m in range(1, 13)]), "site.csv"),
    "an annual total": file_of(wide(MONTHS).assign(Annual=WIDE.sum(axis=1).to_numpy())),
    "no header": file_of(wide(MONTHS), header=False, sep=" "),
    "year and month": file_of(LONG),
    "named months, unsorted": file_of(LONG.assign(month=np.tile(MONTHS, 6))[::-1]),
    "dates": file_of(pd.DataFrame({"date": DATES, "rain": LONG["rain"]})),
    "2001-07": file_of(pd.DataFrame({"time": DATES.dt.strftime("%Y-%m"), "rain": LONG["rain"]})),
    "20010715": file_of(pd.DataFrame({"date": DATES.dt.strftime("%Y%m%d"), "rain": LONG["rain"]})),
    "a station's number": file_of(LONG.assign(station=1044)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_seasons(layout):
    (rain,) = LAYOUTS[layout].read().drivers
    assert rain.name == "rain"
    assert rain.season(5, 7)[2003] == 305 + 306 + 307
    winter = rain.season(0, 1)  # last December and this January
    assert (winter[2003], list(winter.index)) == (212 + 301, list(range(2002, 2007)))


@given(st.integers(-11, 12), st.integers(-11, 12))
def test_a_season_is_the_sum_of_its_months(a, b):
    first, last = sorted((a, b))
    rain = LAYOUTS["year and month"].read().drivers[0]
    months = [300 + m if m > 0 else 212 + m for m in range(first, last + 1)]
    assert rain.season(first, last)[2003] == sum(months)


def test_rain_is_summed_and_temperature_averaged_until_the_user_says_otherwise():
    file = file_of(LONG.assign(temp=LONG["rain"]))
    assert [d.season(5, 7)[2003] for d in file.read().drivers] == [918, 306]
    file.summed = {"rain": False, "temp": True}
    assert [d.season(5, 7)[2003] for d in file.read().drivers] == [306, 918]


def test_a_column_of_labels_tells_variables_apart():
    table = pd.concat([wide(MONTHS).assign(element="PRCP"), wide(MONTHS).assign(element="TMAX")])
    drivers = file_of(table).read().drivers
    assert {d.name: d.season(5, 7)[2003] for d in drivers} == {"PRCP": 918, "TMAX": 306}


def test_a_yearly_variable_has_this_year_and_the_year_before():
    (index,) = file_of("year,nao\n2001,0.5\n2002,-1.25\n2003,2\n").read().drivers
    assert (index.season(1, 12)[2002], index.season(-11, 0)[2002]) == (-1.25, 0.5)
    with pytest.raises(KronsepError, match="one value a year"):
        index.season(5, 7)


def test_a_sum_needs_every_day_and_a_mean_most_of_them():
    days = pd.DataFrame({"date": pd.date_range("2001-01-01", "2002-12-31"), "rain": 2, "temp": 3})
    rain, temp = file_of(days[days["date"] != "2002-06-10"]).read().drivers
    assert rain.season(6, 7).to_dict() == {2001: 2 * 61}
    assert temp.season(6, 7).to_dict() == {2001: 3, 2002: 3}


def test_a_plain_code_is_missing_with_a_note_and_costs_its_season():
    table = file_of(LONG.replace({"rain": {306: -999}})).read()
    assert 2003 not in table.drivers[0].season(5, 7)
    assert (any("-999" in note for note in table.notes), table.doubts) == (True, [])


@pytest.mark.parametrize(("code", "is_missing"), [(-99.9, True), (-99.9, False), (-9.9, True)])
def test_a_doubtful_code_is_asked_about(code, is_missing):
    temperatures = 4 - 16 * np.cos(LONG["month"] * np.pi / 6) + (LONG["year"] - 2001) / 4
    table = LONG.assign(temp=temperatures.round(2).mask(LONG["rain"] == 307, code))
    file = file_of(table.drop(columns="rain"))
    (doubt,) = file.read().doubts
    assert f"is {code} in 2003" in doubt.text
    file.settle(doubt, is_missing=is_missing)
    assert not file.read().doubts
    assert (2003 not in file.read().drivers[0].season(7, 7)) == is_missing


def test_each_sheet_of_a_workbook_is_a_variable():
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        for sheet in ("Rain", "Temperature"):
            wide(MONTHS).to_excel(writer, sheet_name=sheet, index=False)
    drivers = drivers_of(DriverFile.each_sheet(UploadedFile("climate.xlsx", book.getvalue())))
    assert {name: d.season(5, 7)[2003] for name, d in drivers.items()} == {
        "Rain": 918,
        "Temperature": 306,
    }


def test_variables_of_one_name_in_two_files_are_both_kept():
    drivers = drivers_of([file_of(LONG, "a.csv"), file_of(LONG, "b.csv")])
    assert list(drivers) == ["rain", "rain in b.csv"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tree,rain\nA,1.5\nB,2.5\n", "no column of years or dates"),
        (wide([*MONTHS[9:], *MONTHS[:9]]).to_csv(index=False), "from October to September"),
        ("year,site\n2001,A\n2002,B\n", "no column of numbers"),
        ("year,rain\n2001,1.5\n2001,2.5\n2002,3.5\n", "more than one row for 2001"),
        ("year,temp\n2001,1.5\n2002,(2.5)\n2003,(0.5)\n2004,3.5\n", "“temp” holds “\\(2.5\\)”"),
        (LONG.replace({"month": {12: 13}}).to_csv(index=False), "2001 13”\\) is no year or date"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_the_cause(text, cause):
    with pytest.raises(KronsepError, match=cause):
        file_of(text).read()


def test_dates_that_can_be_read_in_two_ways_get_a_question():
    table = pd.DataFrame({"date": DATES.dt.strftime("01/%m/%Y"), "rain": LONG["rain"]})
    with pytest.raises(AmbiguityError):
        file_of(table).read()
