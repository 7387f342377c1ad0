"""Stacking files, and joining a table of sites."""

import zipfile

import pytest

import kronsep_core as ks


@pytest.fixture
def read(tmp_path):
    def write_and_read(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return ks.read_table([tmp_path / name for name in files])

    return write_and_read


def rings(*widths):
    return "year,width\n" + "".join(f"{2001 + i},{w}\n" for i, w in enumerate(widths))


def test_what_differs_in_the_names_becomes_a_column(read):
    table = read(
        {f"lake_{year}_raw.csv": f"depth,Temp\n1,{year}.5\n5,4.5\n" for year in (2020, 2019)}
    )
    assert table["file"].tolist() == ["2019", "2019", "2020", "2020"]
    assert table["Temp"].tolist() == [2019.5, 4.5, 2020.5, 4.5]


def test_files_may_differ_in_dialect_order_case_and_a_column(read):
    table = read({"a.csv": rings(1.5, 2.5), "b.csv": "Width;Year;note\n3,5;2001;wet\n<0,1;2002;\n"})
    assert table["year"].tolist() == [2001, 2002] * 2
    assert table["width"].tolist() == ["1.5", "2.5", "3,5", "<0,1"]
    with pytest.raises(ks.KronsepError, match=r"line 3 of b\.csv"):
        ks.RepeatedMeasures.from_long(table, unit="file", within="year", value="width")


def test_one_file_settles_the_order_of_dates_for_all(read):
    table = read(
        {"a.csv": "date,y\n01/02/2020,1.5\n03/02/2020,2.5\n", "b.csv": "date,y\n13/02/2020,1.5\n"}
    )
    assert table["date"].dt.month.tolist() == [2, 2, 2]


def test_keys_that_do_not_match_are_named(read):
    files = {f"tree_{k}.csv": rings(k + 0.5, k + 0.25) for k in (1, 2, 3)}
    table = read(files | {"about.csv": "id,site\nTREE_1,dry\ntree_2,wet\ntree_9,wet\n"})
    assert table["site"].fillna("").tolist() == ["dry", "dry", "wet", "wet", "", ""]
    assert table.attrs["notes"][-2:] == [
        "about.csv has no row for “id” tree_3.",
        "about.csv lists “id” tree_9, with no measurements.",
    ]
    with pytest.raises(ks.KronsepError, match="has no row for “id” tree_3"):
        ks.RepeatedMeasures.from_long(
            table, unit="id", within="year", between="site", value="width"
        )


def test_a_chain_of_tables_with_keys_of_two_columns(read):
    rows = "".join(f"{p},{t},{y},1.5\n" for p in "AB" for t in (1, 2) for y in (2001, 2002))
    table = read(
        {
            "rings.csv": "plot,tree,year,width\n" + rows,
            "trees.csv": "Plot,Tree,dbh,soil\nA,1,10.5,s\nA,2,11.5,s\nB,1,12.5,c\nB,2,13.5,c\n",
            "soils.csv": "soil,ph\ns,4.5\nc,6.5\n",
        }
    )
    assert table["dbh"][::2].tolist() == [10.5, 11.5, 12.5, 13.5]
    assert table["ph"][::4].tolist() == [4.5, 6.5]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ("year,rain\n2001,5\n2001,6\n", "more than one row for “year” 2001"),
        ("a,b\nx,1\n", "no column ties"),
    ],
)
def test_a_table_that_cannot_be_joined(read, other, words):
    with pytest.raises(ks.KronsepError, match=words):
        read({"a.csv": rings(1.5, 2.5, 3.5), "b.csv": other})


def test_a_zip_with_a_folder_a_tree(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "site.zip", "w") as archive:
        for tree in ("T10", "T2"):
            archive.writestr(f"{tree}/rings.csv", rings(1.5, 2.5))
    assert ks.read_table(path)["file"].unique().tolist() == ["T2", "T10"]
