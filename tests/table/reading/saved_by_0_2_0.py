"""Write the projects that test_saved_projects.py opens. Run it with release 0.2.0 on the path."""

import io
import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from kronsep_core.project.file import save_project
from kronsep_core.project.state import Project
from kronsep_core.table.choices import Roles, Shaping
from kronsep_core.table.filters import Filter
from kronsep_core.table.work import Source as UploadedFile
from kronsep_core.table.work import TableWork

CASES = Path(__file__).parents[2] / "cases" / "formats"
TABLE = pd.DataFrame({"tree": np.repeat(list("abcd"), 3), "month": [720, 721, 722] * 4})
TABLE["y"] = np.random.default_rng(0).normal(5, 1, 12).round(2)


def monthly_stata():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "t.dta"
        pyreadstat.write_dta(TABLE, path, variable_format={"month": "%tm"})
        return UploadedFile("monthly.dta", path.read_bytes())


def case(name):
    return UploadedFile(name, (CASES / name).read_bytes())


def works():
    depths = Roles("lake", ["depth"], [], ["oxygen"])
    shallow = "0.100000001490116"
    yield "float_left_out", case("float_depth.dta"), depths, Shaping(left_out={"depth": [shallow]})
    rule = Filter("range", low=float(np.float32(0.1)), high=1.0)
    yield "float_range", case("float_depth.dta"), depths, Shaping(filters={"depth": rule})
    months = Shaping(filters={"month": Filter("range", low=721)})
    yield "months", monthly_stata(), Roles("tree", ["month"], [], ["y"]), months
    hours = Roles("lake", ["elapsed"], [], ["oxygen"])
    yield "hours", case("elapsed_hours.sav"), hours, Shaping(average=True)
    wide = Roles("row number", [], [], ["y2000", "y2001"])
    yield "row_names", case("rownames.rds"), wide, Shaping()
    yield "rwl", case("rwl.rds"), Roles("row number", [], [], ["T1", "T2"]), Shaping()
    yield "repeated", case("repeated_name.rds"), Roles("tree", ["year"], [], ["y"]), Shaping()
    score = Roles("tree", ["damage"], [], ["year"])
    yield "labels", case("labelled_score.sav"), score, Shaping(average=True, missing="keep")
    sonde = Roles("row number", [], [], ["Temp °C", "Sal psu"])
    yield "sessions", case("exo_sessions_differ.csv"), sonde, Shaping(split_names=False)
    joined = UploadedFile("trees.parquet", TABLE.iloc[::-1].to_parquet(index=True))
    sites = pd.DataFrame({"tree": list("abcd"), "site": list("xxyy")}, [3, 0, 5, 9])
    files = (joined, UploadedFile("sites.parquet", sites.to_parquet()))
    yield "joined", files, Roles("tree", ["month"], ["site"], ["y"]), Shaping()


if __name__ == "__main__":
    built = {}
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, files, roles, shaping in works():
            first, *others = files if isinstance(files, tuple) else [files]
            work = TableWork(first, roles=roles, shaping=shaping, others=tuple(others))
            built[name] = work.build().values.tolist()
            archive.writestr(f"{name}.kronsep", save_project(Project(work)))
        archive.writestr("values.json", json.dumps(built))
    (CASES / "saved_by_0.2.0.zip").write_bytes(out.getvalue())
