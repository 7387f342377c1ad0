"""Find where the wood starts and ends in a profile that has air, bark or a mount at its ends."""

import numpy as np
from numpy.typing import NDArray

from kronsep_core.wood.detect.mount import mount
from kronsep_core.wood.detect.profile import runs

_AIR = 0.2  # of the wood's median density
_LOOSE_MM = 8.0  # a piece up to this long, parted from the rest by air, is bark or a holder
_CRACK_MM = 0.5  # air narrower than this is a crack in the wood, and parts nothing
_RAMP_MM = 0.5  # the most that the blurred edge of the wood takes
_BARK_MM = (1.8, 25.0)  # the thinnest and the thickest bark
_THIN_MM = 0.4  # the least for bark that is even, and parted from the wood by a narrow dip


def wood_span(density: NDArray[np.float64], step_mm: float) -> tuple[int, int]:
    """The slice of a pith-to-bark profile that is wood. Air has a density near zero.

    Bark is looked for only where air or a mount follows it: any other profile was cut by its maker.
    """
    known = np.flatnonzero(~np.isnan(density))
    if known.size == 0:
        return 0, 0
    values = np.interp(np.arange(known[0], known[-1] + 1), known, density[known])
    top = np.percentile(values, 95)
    solid = values > _AIR * np.median(values[values >= min(_AIR * top, top)])
    first, stop = (
        _main_piece(values, solid, step_mm) if _is_air(values, solid) else (0, values.size)
    )
    if first > 0:
        first += _ramp(values[first:stop], step_mm)
    first += mount(values[first:stop], step_mm)
    inward = values[first:stop][::-1]
    edge = _ramp(inward, step_mm) if stop < values.size else 0
    outside = _bark(inward, step_mm) if stop < values.size else 0
    if outside == 0:  # No bark lies next to air, but there may be a mount, with bark under it.
        in_mount = mount(inward[edge:], step_mm, outer=True)
        outside = edge + in_mount
        if in_mount:
            outside += _bark(inward[outside:], step_mm)
    stop -= outside
    return int(known[0] + first), int(known[0] + stop)


def _is_air(values: NDArray[np.float64], solid: NDArray[np.bool_]) -> bool:
    """Whether low values are air. On an arbitrary scale they come back in every ring."""
    inside = np.flatnonzero(solid)
    if inside.size == 0 or np.percentile(values, 2) < -0.5 * np.median(values[solid]):
        return False
    lengths = np.diff(runs(solid)).ravel()
    mostly_wood = inside.size > 0.95 * np.ptp(inside)
    return bool(mostly_wood or lengths.size < 5 or lengths.max() > inside.size / 3)


def _main_piece(
    values: NDArray[np.float64], solid: NDArray[np.bool_], step_mm: float
) -> tuple[int, int]:
    """The slice without the short pieces at an end that has air beyond them.

    Cracks further in stay, and so does a piece with rings that broke off the outer end.
    """
    # Pieces that only a crack parts are one piece.
    pieces = runs(solid)
    parted = pieces[1:, 0] - pieces[:-1, 1] >= _CRACK_MM / step_mm
    pieces = np.column_stack(
        [pieces[np.append(True, parted), 0], pieces[np.append(parted, True), 1]]
    )
    reach = min(_LOOSE_MM / step_mm, 0.1 * solid.sum())
    before = np.cumsum(pieces[:, 1] - pieces[:, 0])
    after = before[-1] - np.append(0, before[:-1])
    first = 0 if solid[0] else pieces[np.argmax(before > reach), 0]
    stop = solid.size if solid[-1] else pieces[np.flatnonzero(after > reach)[-1], 1]
    wood = values[first:stop][solid[first:stop]][-round(_BARK_MM[1] / step_mm) - 1 :]
    for start, end in pieces[pieces[:, 0] > stop]:
        if start - stop > _LOOSE_MM / step_mm or not _is_like(values[start:end], wood):
            break
        stop = end
    return int(first), int(stop)


def _is_like(piece: NDArray[np.float64], wood: NDArray[np.float64]) -> bool:
    """Whether a piece has the earlywood and the latewood of this wood."""
    ours, theirs = (np.percentile(values, [20, 50, 92]) for values in (piece, wood))
    return bool(piece.size >= 15 and np.abs(ours - theirs).max() < 0.3 * np.ptp(theirs))


def _ramp(inward: NDArray[np.float64], step_mm: float) -> int:
    """How many samples at an edge are more air than wood."""
    top = inward[: max(3, round(_RAMP_MM / step_mm))].max()
    earlywood = np.percentile(inward[: max(3, round(15 / step_mm))], 15)
    return int(np.argmax(inward >= min(max(top / 2, 0.9 * earlywood), top)))


def _bark(inward: NDArray[np.float64], step_mm: float) -> int:
    """How many samples at the edge are bark: a layer that is unlike the wood further in.

    `inward` runs from the edge towards the pith. In doubt there is no bark, since the loss of the
    last ring would shift every year. Each kind of layer gives its thickness in samples, or 0.
    """
    thinnest, thickest = (round(mm / step_mm) for mm in _BARK_MM)
    skin = min(round(10 / step_mm), inward.size // 4)
    wood, thinnest = inward[skin : skin + thickest + 1], max(thinnest, 4)
    reach = min(thickest, inward.size // 3)
    for layer in (_dense_layer, _light_layer, _even_layer):
        stop = layer(inward[: 2 * reach + 1], wood, thinnest)
        if 0 < stop < reach:
            return stop
    return _thin_layer(inward[: thinnest * 2], inward[thinnest * 2 :][:thickest], step_mm)


def _thin_layer(inward: NDArray[np.float64], wood: NDArray[np.float64], step_mm: float) -> int:
    """An even layer that a narrow, sudden dip parts from the last latewood.

    In a ring, the earlywood would be as wide as it is further in, and the latewood no plateau.
    """
    thinnest = round(_THIN_MM / step_mm)
    if thinnest < 4 or wood.size < 10 * thinnest:
        return 0
    low, high = np.percentile(wood, [3, 97])
    level = np.median(inward[thinnest // 4 : thinnest + thinnest // 4])
    near, middle = 0.1 * (high - low), (low + min(level, high)) / 2
    even, dips = runs(np.abs(inward - level) < near), runs(inward < middle)
    dips = dips[dips[:, 0] > thinnest]
    if not (even.size and dips.size) or level < low + 0.3 * (high - low):
        return 0
    (start, end), (first, stop) = (even[0, 0], _layer_end(even, 2)), dips[0]
    plateaus = np.diff(runs(wood > min(level, high) - near)).ravel()
    earlywood = np.diff(runs(wood < middle)[1:-1]).ravel()
    if start > thinnest / 2 or not 0 <= first - end < thinnest / 2 or earlywood.size < 3:
        return 0
    is_plateau = end - start >= max(thinnest, 2 * np.percentile(plateaus, 90))
    is_narrow = stop - first < 0.5 * np.median(earlywood) and stop < inward.size
    return int(stop) if is_plateau and is_narrow else 0


def _dense_layer(inward: NDArray[np.float64], wood: NDArray[np.float64], thinnest: int) -> int:
    """A layer denser than any latewood."""
    low, middle, high = np.percentile(wood, [3, 50, 97])
    is_dense = inward > high + 0.15 * (high - low)
    dense = runs(is_dense)
    if dense.size == 0 or dense[0, 0] > 1.5 * thinnest:
        return 0
    first, stop = dense[0, 0], _layer_end(dense, thinnest // 2)
    # Narrow rings are dense only here and there.
    if stop - first < thinnest or is_dense[first:stop].mean() < 0.8 or stop == inward.size:
        return 0
    # The layer ends at the foot of its blurred edge, where the slope has eased to a quarter.
    slope = np.diff(inward[stop - 1 :], append=np.inf)
    flat = slope[1:] >= 0.25 * np.minimum.accumulate(slope)[:-1]
    foot = stop + int(np.argmax(flat | (inward[stop:] <= middle)))
    # A slope that is long, or that runs down into earlywood, is the last latewood, so it stays.
    earlywood, usual = runs(inward[foot:] <= middle), np.diff(runs(wood <= middle))
    is_ring = inward[foot] <= middle and earlywood[0, 1] >= 0.3 * np.median(usual)
    return stop if is_ring or foot - stop > thinnest / 2 else foot


def _light_layer(inward: NDArray[np.float64], wood: NDArray[np.float64], thinnest: int) -> int:
    """A layer clearly lighter than earlywood."""
    low = np.percentile(wood, 3)
    light = runs(inward < 0.8 * low)
    if light.size == 0 or light[0, 0] > 0:
        return 0
    stop = _layer_end(light, thinnest // 5)
    if not thinnest <= stop < inward.size:
        return 0
    top = inward[stop : stop + thinnest // 2].max()
    return stop + int(np.argmax(inward[stop:] >= min((low + top) / 2, top)))


def _even_layer(inward: NDArray[np.float64], wood: NDArray[np.float64], thinnest: int) -> int:
    """A layer on the last latewood that is too even for rings and too dense for earlywood."""
    low, high = np.percentile(wood, [3, 97])
    level = np.median(inward[: thinnest + 1])
    even = runs(np.abs(inward - level) < 0.15 * (high - low))
    if even.size == 0 or even[0, 0] > thinnest / 2 or level < low + 0.3 * (high - low):
        return 0
    stop = int(even[0, 1])
    latewood = np.diff(runs(wood > level - 0.15 * (high - low)))
    thick = stop >= max(thinnest, 1.5 * latewood.max(initial=0))
    return stop if thick and inward[stop : stop + thinnest // 4].max(initial=0) > level else 0


def _layer_end(pieces: NDArray[np.intp], slack: int) -> int:
    """The stop of the first run, carried on over breaks of under `slack` samples."""
    breaks = np.append(pieces[1:, 0] - pieces[:-1, 1], slack)
    return int(pieces[np.argmax(breaks >= slack), 1])
