"""Read open scans again, with other options or along another path, and keep the user's edits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.scans.path import Picture
from kronsep_core.wood.scans.path_profile import along_path, place_mover
from kronsep_core.wood.scans.scan import RIGHT, Scan, with_layout
from kronsep_core.wood.workspace.imported_widths import fingerprint
from kronsep_core.wood.workspace.samples import Samples

# Fields that both a file and a user can set. Those of one group only make sense together.
_STEP = ("step", "length_unit", "step_doubt")
_LAYOUT = ("layout", "pith", "rays", "idle_rays")
_OTHERS = (
    ("unit", "inverted"),
    *((name,) for name in ("tree", "height", "group", "traits", "skip_cracks", "equations")),
)


def read_again(
    work: Samples,
    earlier: Mapping[str, Scan],
    scans: Sequence[Scan],
    *,
    other_wood: bool = False,
    keep_unread: bool = False,
) -> dict[str, Scan]:
    """Put a new reading of some files in place of the earlier one.

    Parameters
    ----------
    earlier : dict
        What this function returned last time: each scan as it was read, by the name under which
        it was opened. What an open scan has otherwise is the user's, and stays.
    scans : sequence of Scan
        The new reading.
    other_wood : bool
        Whether another column or sheet was read, so that other values are another sample.
    keep_unread : bool
        Whether a scan stays open if the new reading lacks it, as it should if a file failed.
    """
    is_open = {scan.name: scan for scan in work.scans}
    unmatched, result, new = dict(earlier), {}, []
    for scan, name in zip(scans, _matches(earlier, scans), strict=True):
        if name is None:
            new.append(scan)
            continue
        result[name] = before = unmatched.pop(name)
        if name not in is_open or is_open[name].values is not before.values:
            continue  # The user has closed it since, or measured it along another path.
        if _same_values(before, scan):
            scan = replace(scan, values=before.values)
        elif other_wood:
            work.remove([name])
            del result[name]
            new.append(scan)
            continue
        result[name] = scan
        _replace_reading(work, is_open[name], before, scan)
    if keep_unread:
        result |= unmatched
    else:
        work.remove(unmatched)
    as_read = {id(scan.values): scan for scan in new}
    return result | {added.name: as_read[id(added.values)] for added in work.add(new)}


def _matches(earlier: Mapping[str, Scan], scans: Sequence[Scan]) -> list[str | None]:
    """For each scan, the name of the earlier one with its values, or else with its own name."""
    free, names = dict(earlier), list[str | None]([None] * len(scans))
    tests = (
        lambda old, new: old.name == new.name and _same_values(old, new),
        _same_values,
        lambda old, new: old.name == new.name,
    )
    for is_match in tests:
        for i, scan in enumerate(scans):
            if names[i] is None:
                names[i] = next((name for name, old in free.items() if is_match(old, scan)), None)
                free.pop(names[i] or "", None)
    return names


def _same_values(one: Scan, other: Scan) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=True)


def _replace_reading(work: Samples, now: Scan, before: Scan, new: Scan) -> None:
    """Take from `new` all that the user has not changed since the reading `before`."""
    same_samples = new.values.shape == before.values.shape
    users = {"name": now.name, "known_limits": now.known_limits}
    for group in (_STEP, *_OTHERS):
        if any(getattr(now, name) != getattr(before, name) for name in group):
            users |= {name: getattr(now, name) for name in group}
    # Edits rest on the layout, so it is not guessed anew. Only other samples get another pith.
    if not same_samples and new.step and "disc" not in (now.layout, new.layout):
        new = new if new.layout == now.layout else with_layout(new, now.layout)
    if same_samples or new.layout == now.layout:
        kept = _LAYOUT if same_samples else ("rays", "idle_rays")
        users |= {name: getattr(now, name) for name in kept}
    scan = replace(new, **users)  # type: ignore[arg-type]
    if now.picture and new.picture and not _same_values(now, new):
        work.put_resampled(scan, place_mover(now.picture, new.picture))
    elif same_samples:
        work.put([scan])
    else:
        work.put_resampled(scan, lambda angle, at: None)


def read_widths_again(
    work: Samples,
    earlier: Mapping[str, str],
    series: Sequence[WidthSeries],
    *,
    keep_unread: bool = False,
) -> dict[str, str]:
    """Put a new reading of ring widths in place of the earlier one.

    A series that is read as before stays as it is, with its edits. The other earlier ones are
    closed. `earlier` is what this function returned last time: for the fingerprint of each series
    as it was read, the name under which it was opened, or "" if it was not. `keep_unread` is as
    in `read_again`.
    """
    read = {_as_read(s): s for s in series}
    unread = {key: name for key, name in earlier.items() if key not in read}
    if keep_unread:
        new_names = {s.name for s in series}
        kept = {key: name for key, name in unread.items() if name not in new_names}
    else:
        kept = {}
    work.remove(name for key, name in unread.items() if key not in kept)
    added = work.add_widths(s for key, s in read.items() if key not in earlier)
    names = {id(own.widths.widths): own.name for own in added}
    return kept | {key: earlier.get(key, names.get(id(s.widths), "")) for key, s in read.items()}


def _as_read(series: WidthSeries) -> str:
    """Its fingerprint without the notes, which tell how it was read and not what it holds."""
    return fingerprint(replace(series, notes=()))


def measure_along(work: Samples, scan: Scan, picture: Picture) -> None:
    """Measure an open strip along the path of `picture`, and move its edits to the new samples."""
    new = along_path(scan, picture.path, picture.width, tilt=picture.tilt)
    move = place_mover(scan.picture or picture, picture)
    pith = move(RIGHT, scan.pith[1]) if new.has_pith else None
    work.put_resampled(replace(new, pith=(0.0, abs(pith[1]))) if pith else new, move)
