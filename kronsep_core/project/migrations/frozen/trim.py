"""Frozen from release 0.1.0: where the wood starts and ends."""

import numpy as np
from numpy.typing import NDArray

_AIR = 0.2
_LOOSE_MM = 8.0
_CRACK_MM = 0.5
_RAMP_MM = 0.5
_BARK_MM = (1.8, 25.0)


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def wood_span(density: NDArray[np.float64], step_mm: float) -> tuple[int, int]:
    known = np.flatnonzero(~np.isnan(density))
    if known.size == 0:
        return 0, 0
    values = np.interp(np.arange(known[0], known[-1] + 1), known, density[known])
    top = np.percentile(values, 95)
    solid = values > _AIR * np.median(values[values >= min(_AIR * top, top)])
    if not _is_air(values, solid):
        return int(known[0]), int(known[-1]) + 1
    first, stop = _main_piece(solid, step_mm)
    if first > 0:
        first += _ramp(values[first:stop], step_mm)
    if stop < values.size:
        inward = values[first:stop][::-1]
        stop -= _bark(inward, step_mm) or _ramp(inward, step_mm)
    return int(known[0] + first), int(known[0] + stop)


def _is_air(values: NDArray[np.float64], solid: NDArray[np.bool_]) -> bool:
    inside = np.flatnonzero(solid)
    if inside.size == 0 or np.percentile(values, 2) < -0.5 * np.median(values[solid]):
        return False
    lengths = np.diff(runs(solid)).ravel()
    mostly_wood = inside.size > 0.95 * np.ptp(inside)
    return bool(mostly_wood or lengths.size < 5 or lengths.max() > inside.size / 3)


def _main_piece(solid: NDArray[np.bool_], step_mm: float) -> tuple[int, int]:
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
    return int(first), int(stop)


def _ramp(inward: NDArray[np.float64], step_mm: float) -> int:
    top = inward[: max(3, round(_RAMP_MM / step_mm))].max()
    earlywood = np.percentile(inward[: max(3, round(15 / step_mm))], 15)
    return int(np.argmax(inward >= min(max(top / 2, 0.9 * earlywood), top)))


def _bark(inward: NDArray[np.float64], step_mm: float) -> int:
    thinnest, thickest = (round(mm / step_mm) for mm in _BARK_MM)
    skin = min(round(10 / step_mm), inward.size // 4)
    wood, thinnest = inward[skin : skin + thickest + 1], max(thinnest, 4)
    reach = min(thickest, inward.size // 3)
    for layer in (_dense_layer, _light_layer, _even_layer):
        if 0 < (stop := layer(inward[: 2 * reach + 1], wood, thinnest)) < reach:
            return stop
    return 0


def _dense_layer(inward: NDArray[np.float64], wood: NDArray[np.float64], thinnest: int) -> int:
    low, middle, high = np.percentile(wood, [3, 50, 97])
    is_dense = inward > high + 0.15 * (high - low)
    dense = runs(is_dense)
    if dense.size == 0 or dense[0, 0] > 1.5 * thinnest:
        return 0
    first, stop = dense[0, 0], _layer_end(dense, thinnest // 2)
    if stop - first < thinnest or is_dense[first:stop].mean() < 0.8 or stop == inward.size:
        return 0
    slope = np.diff(inward[stop - 1 :], append=np.inf)
    flat = slope[1:] >= 0.25 * np.minimum.accumulate(slope)[:-1]
    foot = stop + int(np.argmax(flat | (inward[stop:] <= middle)))
    earlywood, usual = runs(inward[foot:] <= middle), np.diff(runs(wood <= middle))
    is_ring = inward[foot] <= middle and earlywood[0, 1] >= 0.3 * np.median(usual)
    return stop if is_ring or foot - stop > thinnest / 2 else foot


def _light_layer(inward: NDArray[np.float64], wood: NDArray[np.float64], thinnest: int) -> int:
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
    breaks = np.append(pieces[1:, 0] - pieces[:-1, 1], slack)
    return int(pieces[np.argmax(breaks >= slack), 1])
