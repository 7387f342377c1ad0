"""Drawing a strip or a path on the image behind a scan."""

from dataclasses import replace
from functools import partial

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings.figures import path_figure
from kronsep_core.wood.scans.path import Picture, Points
from kronsep_core.wood.scans.path_profile import along_path, picture_of
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import upload, view

_POINTS, _REFUSAL = "rings-path", "rings-path-refusal"


def draw(work: WoodWork, scan: Scan) -> None:
    if (picture := picture_of(scan)) is None:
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
    add = partial(_add_point, scan, key)
    show.figure(figure, "image", key=key, on_select=add, selection_mode="points")
    if refusal := st.session_state.pop(_REFUSAL, None):
        show.error(refusal)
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
            st.button(
                "Measure again",
                type="primary",
                help=_loss(work, scan),
                on_click=_measure,
                args=(work, scan, replace(new, path=picture.path), False),
            )


def _buttons(work: WoodWork, scan: Scan, new: Picture) -> None:
    short = len(new.path) < 2
    if scan.layout != "disc":
        st.button(
            "Measure along it",
            type="primary",
            disabled=short,
            help=_loss(work, scan),
            on_click=_measure,
            args=(work, scan, new, False),
        )
    st.button(
        "Add it as another core",
        disabled=short,
        help="It gets this scan's tree and height. Change them under Files.",
        on_click=_measure,
        args=(work, scan, new, True),
    )
    st.button("Undo point", type="tertiary", on_click=_set_points, args=(scan, new.path[:-1]))


def _is_corrected(work: WoodWork, scan: Scan) -> bool:
    return any(correction.scan == scan.name for correction in work.corrections)


def _loss(work: WoodWork, scan: Scan) -> str | None:
    if not _is_corrected(work, scan):
        return None
    return "The present profile has corrections, so it stays open beside the new one."


def _points(scan: Scan) -> Points:
    name, points = st.session_state.get(_POINTS, ("", ()))
    return points if name == scan.name else ()


def _set_points(scan: Scan, points: Points) -> None:
    st.session_state[_POINTS] = (scan.name, points)


def _add_point(scan: Scan, key: str) -> None:
    if point := view.clicked(key):
        _set_points(scan, (*_points(scan), (float(point["y"]), float(point["x"]))))


def _measure(work: WoodWork, scan: Scan, picture: Picture, beside: bool) -> None:
    """Corrections lie on the samples of the old path, so a corrected scan is never replaced."""
    try:
        new = along_path(scan, picture.path, picture.width, tilt=picture.tilt)
    except KronsepError as error:
        st.session_state[_REFUSAL] = str(error)
        return
    if beside or _is_corrected(work, scan):
        taken = {ray.direction for s in work.scans if s.tree == scan.tree for ray in s.rays}
        direction = next(str(n) for n in range(2, len(taken) + 3) if str(n) not in taken)
        rays = (replace(new.rays[0], direction=direction),)
        (new,) = work.add([replace(new, rays=rays)], twins=True)
    else:
        work.put([new])
    st.session_state[view.RADIUS] = new.name
    _set_points(new, ())
    upload.forget()
    state.reset_widgets()
