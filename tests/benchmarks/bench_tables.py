"""Reading and shaping the largest tables, and how soon input past a limit is refused."""

import gzip
import io
import struct
import tempfile
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyreadstat
import xlsxwriter
from measure import seconds

import kronsep_core as ks
from kronsep_core.errors import LimitError
from kronsep_core.limits import MAX_ROWS, MAX_UNPACKED_BYTES, MAX_UPLOAD_BYTES
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.report.topics.data import missing_figure, units_figure
from kronsep_core.table.choices import Roles
from kronsep_core.table.guessing import guess_roles
from kronsep_core.table.work import TableWork, UploadedFile


def long_csv(shape, missing=0):
    """A shuffled long table of lakes × depths × days, with an id for each row."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.prod(shape))[missing:]
    lake, depth, day = np.unravel_index(rows, shape)
    names = pa.DictionaryArray.from_arrays(lake, [f"L{k}" for k in range(shape[0])])
    y = rng.normal(12, 3, len(rows)).round(4)
    table = pa.table({"id": rows, "lake": names, "depth": depth / 2, "day": day, "y": y})
    pyarrow.csv.write_csv(table, out := io.BytesIO())
    return out.getvalue()


def workbook(rows, stray=None):
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        if stray:
            sheet.write(stray, "x")
    return out.getvalue()


def bomb():
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("project.json", b"")
        archive.getinfo("project.json").file_size = MAX_UNPACKED_BYTES + 1
    return out.getvalue()


def r_file(n_rows, n_columns=1):
    """A data frame of text columns, as saveRDS(compress = FALSE) writes it."""

    def numbers(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(word):
        return numbers(9, len(word)) + word

    def attribute(name, value):
        return numbers(0x402, 1) + text(name) + value

    column = numbers(16, n_rows) + text(b"T1") * n_rows
    return b"".join(
        [
            b"X\n" + numbers(2, 0, 0, 0x313, n_columns) + column * n_columns,
            attribute(b"names", numbers(16, n_columns) + text(b"tree") * n_columns),
            attribute(b"class", numbers(16, 1) + text(b"data.frame")),
            attribute(b"row.names", numbers(13, 2, -(2**31), -n_rows)) + numbers(254),
        ]
    )


def datasets_past_a_limit():
    with tempfile.NamedTemporaryFile() as file:
        table = pd.DataFrame({"note": ["x" * 4000] + [""] * 70_000, "y": 1.5})
        pyreadstat.write_sav(table, file.name, row_compress=True)
        spss = file.read()
    return {
        "an R file of 5,000,001 rows with a text column": r_file(MAX_ROWS + 1),
        "an R file with 15 million cells of text": r_file(MAX_ROWS, 3),
        "an SPSS file of wide rows that does not state their number": (
            spss[:80] + struct.pack("<i", -1) + spss[84:]
        ),
    }


def rows():
    results = []

    def timed(work, attempt, target=""):
        results.append((work, target, f"{seconds(attempt, repeats=1):.2f} s"))

    def refused(work, attempt):
        def refuse():
            with suppress(LimitError):
                attempt()
                raise AssertionError(f"{work} was not refused")

        timed(f"Refuse {work}", refuse, "seconds")

    def opening(content):
        return lambda: TableWork.from_file(content, "table").build()

    def reading(content):
        return lambda: ks.read_table(io.BytesIO(content))

    content = long_csv((250, 100, 200))
    work = TableWork(
        UploadedFile("large.csv", content), roles=Roles("lake", ["depth", "day"], [], ["y"])
    )
    timed(f"Read 5 million rows ({len(content) / 2**20:.0f} MB)", work.columns)
    timed("Guess the roles of their columns", lambda: guess_roles(work.columns()))
    timed("Check and arrange them as 250 units × 20,000 cells", work.build)
    timed("Plot them by unit", lambda: units_figure(work.build()).to_json())
    timed("Save them as a project", lambda: save_project(Project(work)))
    for mistake, roles in {
        "an id": Roles("lake", ["depth", "id"], [], ["y"]),
        "the response": Roles("lake", ["depth", "y"], [], ["day"]),
    }.items():
        work.roles = roles
        refused(f"{mistake} as a factor, in 5 million rows", work.build)

    refused("5,050,000 rows", opening(content + b"1,L1,1,1,1\n" * (MAX_ROWS // 100)))
    refused("a sheet with a cell in its last corner", opening(workbook([["a"], [1]], "XFD1048576")))
    refused("a project that unpacks to over 2 GB", lambda: load_project(bomb()))

    work = TableWork.from_file(long_csv((500, 20, 100), missing=300), "gaps.csv")
    timed(
        "Map 300 gaps in a million rows, and work out the three offers",
        lambda: (missing_figure(work.coverage()).to_json(), work.coverage().remedy("grid")),
    )

    names = [f"{year}_{height}" for year in range(1800, 2000) for height in range(100)]
    table = pd.DataFrame(np.random.default_rng(0).normal(450, 40, (20, 20_000)).round(1))
    wide = table.set_axis(names, axis=1).to_csv(index_label="tree").encode()
    timed("Read and arrange a wide table of 20 units × 20,000 columns", opening(wide))

    table = pd.read_csv(io.BytesIO(long_csv((50, 20, 100))))
    book = workbook([table.columns, *table.itertuples(index=False)])
    timed("Read and arrange an xlsx sheet of 100,000 rows", opening(book))

    packed = gzip.compress(bytes(MAX_UPLOAD_BYTES + 1), 1)
    refused("a gzip file that unpacks to over 200 MB", opening(packed))
    for work_name, past_limit in datasets_past_a_limit().items():
        refused(work_name, opening(past_limit))
    timed("Read an R file of a million rows with a text column", reading(r_file(1_000_000)))
    parquet = pd.read_csv(io.BytesIO(long_csv((100, 50, 200)))).to_parquet()
    timed("Read, check and arrange a Parquet file of a million rows", opening(parquet))
    files = [
        UploadedFile(
            f"T{k}.csv",
            table[k * 100 : k * 100 + 100][["y"]]
            .rename(lambda i: i % 100)
            .to_csv(index_label="ring")
            .encode(),
        )
        for k in range(500)
    ]
    timed("Stack and arrange 500 files of 100 rows", lambda: TableWork.from_sources(files).build())
    return results
