"""Compressed files, statistical formats, instruments' exports and code pages."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.errors import LimitError
from kronsep_core.io import compression

CASES = Path(__file__).parents[1] / "table" / "cases"
CSV = (CASES / "08_formats.csv").read_bytes()
TABLE = pd.read_csv(io.BytesIO(CSV))


def read(content, **options):
    return ks.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_dot_", "."), content)
    return out.getvalue()


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda c: zipped(a_dot_csv=c, b_dot_pdf="%PDF")],
)
def test_compressed_text(pack):
    pd.testing.assert_frame_equal(read(pack(CSV)), TABLE)
    with pytest.raises(ks.KronsepError, match="damaged"):
        read(pack(CSV)[:-25])


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_the_limit_on_what_is_unpacked(pack, monkeypatch):
    monkeypatch.setattr(compression, "MAX_UPLOAD_BYTES", 10_000)
    with pytest.raises(LimitError, match="unpacks to more"):
        read(pack(CSV * 100))


@pytest.mark.parametrize(
    "pack",
    [
        lambda text: bz2.compress(text, 1),
        lambda text: bz2.compress(text[:3500]) * 101,
        lambda text: lzma.compress(text, preset=0),
    ],
)
def test_slow_compressions_are_refused_before_they_are_unpacked(pack, monkeypatch):
    content = pack(b"".join(b"%d\n" % k for k in range(60_000)))
    monkeypatch.setattr(compression, "MAX_UPLOAD_BYTES", 360_000)
    assert len(compression.unpack(content, "f")) > 340_000
    monkeypatch.setattr(compression, "MAX_UPLOAD_BYTES", 250_000)
    monkeypatch.setattr(compression, "_OPENERS", dict.fromkeys(compression._OPENERS, pytest.fail))
    with pytest.raises(LimitError, match="unpacks to more"):
        compression.unpack(content, "f")


def test_a_stray_cell_in_an_ods_sheet_is_refused():
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    sheet = (
        f"<table:table-row>{cell}</table:table-row>"
        '<table:table-row table:number-rows-repeated="60000"/>'
        f'<table:table-row><table:table-cell table:number-columns-repeated="1000"/>{cell}'
    )
    with pytest.raises(LimitError, match="row 60,002 and column 1,001"):
        read(zipped(mimetype="", content_dot_xml=sheet))


def test_a_long_label_on_many_rows_counts_as_unpacked(monkeypatch):
    monkeypatch.setattr(compression, "MAX_UPLOAD_BYTES", 100_000)
    with pytest.raises(LimitError, match="unpacks to more"):
        read(pd.DataFrame({"note": ["x" * 1000] * 1000, "y": 1.5}).to_parquet())


def test_an_r_sequence_is_refused_before_it_is_written_out(tmp_path):
    rdata.write_rds(
        path := tmp_path / "t.rds",
        pd.DataFrame({"x": 1.5}, pd.RangeIndex(7, 777)),
        compression=None,
    )
    content = path.read_bytes().replace(struct.pack(">d", 770), struct.pack(">d", 2e9))
    with pytest.raises(LimitError, match="2,000,000,000 rows"):
        read(content)


def test_types_in_parquet():
    table = pd.DataFrame(
        {
            "id": ["1.1", "1.10", "2.1"],
            "layer": pd.Categorical(["low", "top", "low"], ["top", "low"], ordered=True),
            "day": pd.to_datetime(["2020-06-01", None, "2020-06-03"]),
            "y": np.array([1.234, np.nan, 987], "float32"),
        }
    )
    again = read(table.to_parquet())
    assert again["id"].tolist() == table["id"].tolist()
    assert again["day"].isna().tolist() == [False, True, False]
    np.testing.assert_array_equal(again["y"], [1.234, np.nan, 987])
    assert again.attrs["orders"] == {"layer": ["top", "low"]}


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_name_and_order_the_levels(write, tmp_path):
    table = TABLE.assign(dose=np.repeat([2, 1], 12), day=pd.Timestamp("2020-06-01").date())
    labels = {"dose": {1: "low", 2: "high"}, "year": {2001: "first"}}
    write(table, path := tmp_path / "t", variable_value_labels=labels)
    table = ks.read_table(path)
    data = ks.RepeatedMeasures.from_long(
        table, unit="tree", within="year", between="dose", value="width_mm"
    )
    assert (data.between["dose"], data.within["year"][0]) == (("low", "high"), "2001")
    assert table["day"][0] == pd.Timestamp("2020-06-01")


def test_the_largest_of_several_r_objects_unless_one_is_named(tmp_path):
    objects = {
        "sites": pd.DataFrame({"x": [1.5, 2.5]}),
        "rings": TABLE.astype({"tree": "category"}),
        "n": np.array([3]),
    }
    rdata.write_rda(path := tmp_path / "t.RData", objects)
    assert (ks.read_table(path).shape, ks.read_table(path, sheet="sites").shape) == (
        (24, 3),
        (2, 1),
    )


@pytest.mark.parametrize("ending", ["dta", "sav", "parquet", "rds", "zip"])
@given(st.floats(0, 0.999), st.binary(max_size=2))
def test_a_damaged_file_gives_a_table_or_a_clear_error(ending, share, junk):
    content = compression.unpack((CASES / f"08_formats.{ending}").read_bytes(), "f")
    at = int(share * len(content))
    with suppress(ks.KronsepError):
        assert len(read(content[:at] + junk + content[at + 1 :]))


ROWS = "".join(f"2021-07-{k + 1:02} 09:00,{k}.5,{20 - k}.25\n" for k in range(16))
NAMES = "Date Time,Depth,Temp\n"


@pytest.mark.parametrize(
    "head",
    [
        "Serial,1234,A\nSite,Bay,North\nInterval,60,s\n\n" + NAMES,
        "% Device,CC123\n% Latitude,45.1\n% Cast time,2021-07-01\n%\n" + NAMES,
        "".join(f"Setting {k},{k},\n" for k in range(40)) + NAMES,
        "Report,Site,Operator\nLog 1,Bay,Kim\n\nSensor,55123,55124\n\n" + NAMES + ",m,°C\n",
        "Model,EXO,2\nMean,8.0,12.75\nSD,4.7,4.7\n\n" + NAMES + "UTC,m,°C\n",
    ],
)
def test_a_block_of_settings_above_the_names(head):
    table = read(head + ROWS)
    assert (list(table), len(table), table["Temp"].mean()) == (NAMES.strip().split(","), 16, 12.75)


def test_a_row_of_words_among_the_data_is_no_header():
    rows = [f"L{k},{k}.5" for k in range(20)]
    table = read("\n".join(["lake,y", *rows[:6], "Mud,lost", *rows[6:]]))
    assert (list(table), len(table)) == (["lake", "y"], 21)


@pytest.mark.parametrize(
    ("page", "labels"),
    [
        ("cp1250", ["Třeboň", "Rožmberk", "Černé jezero"]),
        ("cp1250", ["Łebsko", "Gopło"]),
        ("cp1250", ["Fertő", "Velencei-tó"]),
        ("cp1254", ["Eğirdir", "Beyşehir", "Çıldır"]),
        ("cp1257", ["Drūkšiai", "Plateliai", "Galvė"]),
        ("cp1252", ["Mjøsa", "Mälaren", "Léman", "Þingvallavatn", "Mývatn"]),
        ("cp1252", ["°C", "µS/cm", "kg/m³"]),
        ("cp932", ["琵琶湖", "諏訪湖"]),
        ("gbk", ["太湖", "洞庭湖", "青海湖"]),
        ("cp950", ["日月潭", "澄清湖"]),
        ("cp949", ["소양호", "충주호", "대청호", "안동호"]),
        ("cp1251", ["Байкал", "Чаны"]),
        ("cp1253", ["Τριχωνίδα", "Βόλβη", "Πρέσπα"]),
    ],
)
def test_short_lists_in_a_code_page(page, labels):
    content = "\n".join(["lake,x", *(f"{label},1.5" for label in labels)]).encode(page)
    assert read(content)["lake"].tolist() == labels
