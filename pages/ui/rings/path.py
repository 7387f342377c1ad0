"""Drawing a strip or a path on the image behind a scan."""

from dataclasses import replace

import streamlit as st

from kronsep_core.report.rings.figures import path_figure
from kronsep_core.wood.scans.path import Picture, Points
from kronsep_core.wood.scans.path_profile import along_path, picture_of
from kronsep_core.wood.scans.scan import Ray, Scan
from kronsep_core.wood.workspace.rereading import measure_along
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits, view

_POINTS = "rings-path"
_CARRIED = "Corrections move to the new path where it passes close to them."


def draw(work: WoodWork, scan: Scan) -> None:
    picture = picture_of(scan)
    if picture is None:
        return
    is_disc = scan.layout == "disc"
    if is_disc and not st.toggle("Draw a path of my own", key=state.key("draws", scan.name)):
        return
    points, key = _points(scan), view.click_key("rings-image")
    show.caption(
        "To measure elsewhere, click the image at the pith, at any bends, and at the bark. "
        "Drag to zoom."
    )
    figure = state.cached("ring-path", (scan.digest, points), lambda: path_figure(picture, points))
    add = edits.attempt(_add_point, scan, key)
    show.figure(figure, "image", key=key, on_select=add, selection_mode="points")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        own = (scan.name, picture.width, picture.tilt)
        width = st.number_input(
            "Width (pixels)", 1, None, picture.width, key=state.key("width", *own), width=140
        )
        tilt = st.toggle(
            "Follow tilted rings",
            picture.tilt,
            help="Measure widths and densities at right angles to the rings.",
            key=state.key("tilt", *own),
        )
        new = replace(picture, path=points, width=width, tilt=tilt)
        if points:
            _buttons(work, scan, new)
        elif not is_disc and (width, tilt) != own[1:]:
            same_path = replace(new, path=picture.path)
            edits.button("Measure again", _measure, work, scan, same_path, type="primary")


def _buttons(work: WoodWork, scan: Scan, new: Picture) -> None:
    is_short = len(new.path) < 2
    if scan.layout != "disc":
        edits.button(
            "Measure along it",
            _measure,
            work,
            scan,
            new,
            type="primary",
            disabled=is_short,
            help=_CARRIED,
        )
    hint = "It gets this scan's tree and height, and a number for its direction."
    edits.button("Add it as another core", _add_core, work, scan, new, disabled=is_short, help=hint)
    st.button("Undo point", type="tertiary", on_click=_set_points, args=(scan, new.path[:-1]))


def _points(scan: Scan) -> Points:
    name, points = st.session_state.get(_POINTS, ("", ()))
    return points if name == scan.name else ()


def _set_points(scan: Scan, points: Points) -> None:
    st.session_state[_POINTS] = (scan.name, points)


def _add_point(scan: Scan, key: str) -> None:
    point = view.clicked(key)
    if point:
        _set_points(scan, (*_points(scan), (float(point["y"]), float(point["x"]))))


def _measure(work: WoodWork, scan: Scan, picture: Picture) -> None:
    measure_along(work, scan, picture)
    _set_points(scan, ())


def _add_core(work: WoodWork, scan: Scan, picture: Picture) -> None:
    new = along_path(scan, picture.path, picture.width, tilt=picture.tilt)
    taken = {ray.direction for s in work.scans if s.tree == scan.tree for ray in s.rays}
    direction = next(str(n) for n in range(2, len(taken) + 3) if str(n) not in taken)
    ray = Ray(direction=direction, last_year=new.rays[0].last_year)
    new = replace(new, layout="pith to bark", rays=(ray,), idle_rays=(), known_limits=())
    view.turn_to(work.add([new], twins=True)[0])
    _set_points(scan, ())
