"""Fit the weights of ring detection, and print the figures of docs/methods/ring-detection.md.

``python tests/validation/detection.py fit`` prints the weights for all the marked cores, and
``python tests/validation/detection.py left_out`` scores each tree by weights fitted without it.
Both need KRONSEP_REFERENCE_DATA.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

sys.path.extend(str(folder) for folder in Path(__file__).resolve().parents[1:3])

from drawn_rings import SHAPES, draw
from kronsep_core.wood.detect.density_drops import WEIGHTS, Weights, local_scale
from kronsep_core.wood.detect.profile import SmoothedProfile
from kronsep_core.wood.detect.ring_sequences import RingSequences
from marked_cores import Core, f1_of, flag_counts, micro_ct, silviscan

RIDGE = 0.3  # the precision of a normal prior on each weight
COPY = DRAWN = 0.3  # how much these count beside a marked core as it is


def versions(wood):
    """The marked cores and their degraded copies: by title, the cores and their weight."""
    pine, micro = silviscan(wood), micro_ct(wood)
    return {
        "SilviScan": (pine, 1),
        "SilviScan, rings 2.5 times narrower": ([c.narrowed(2.5) for c in pine], COPY),
        "SilviScan, noise of 30 kg/m³": ([c.noisier(30) for c in pine], COPY),
        "SilviScan, blur of 0.15 mm, every 0.1 mm": ([c.blurred(0.15, 4) for c in pine], COPY),
        "SilviScan, blur of 0.35 mm, every 0.25 mm": ([c.blurred(0.35, 10) for c in pine], COPY),
        "Micro-CT": (micro, 1),
        "Micro-CT, noise of 20 kg/m³": ([c.noisier(20) for c in micro], COPY),
        "Micro-CT, blur of 0.1 mm, every 0.1 mm": ([c.blurred(0.1, 2) for c in micro], COPY),
    }


def drawn_cores():
    """Simulated wood without false rings, whose widths and latewood vary more than the marked."""
    random = np.random.default_rng(2024)
    for shape in [*SHAPES] * 6:
        widths = np.maximum(80 * random.lognormal(0, 0.6, 25), 12).astype(int)
        density = draw(widths, shape, random.uniform(0.35, 1, widths.size))
        ends = np.cumsum(widths) - widths * {"sinusoid": 0.25, "gaussian": 0.41}.get(shape, 0)
        edges = np.concatenate([[0], ends[:-1] - 0.5, [density.size]])
        yield Core("drawn", density + random.normal(0, 4, density.size), 0.05, edges)


@dataclass
class Example:
    """The drops of one core, and which of them people marked as limits."""

    tree: str
    weight: float
    at: np.ndarray
    traits: np.ndarray
    is_limit: np.ndarray
    length: float

    @classmethod
    def of(cls, core, weight):
        first, wood = core.wood
        scale = local_scale(SmoothedProfile(wood, core.step_mm))
        at, traits = scale.traits(scale.candidates())
        edges, is_limit = core.edges - first, np.zeros(at.size, bool)
        widths = np.diff(edges)
        reaches = np.maximum(np.minimum(widths[:-1], widths[1:]) / 4, 2)
        for mark, reach in zip(edges[1:-1], reaches, strict=True):
            # A mark means the deepest drop near it, with a preference for the nearest.
            distance = np.abs(at + 0.5 - mark) / reach
            fit = traits[:, 1] / (1 + (1.5 * distance) ** 2) * (distance <= 1.5) * ~is_limit
            is_limit[fit.argmax()] |= fit.max() > 0
        kept = is_limit | (at < edges[-1] - widths[-1] / 5)  # Nobody marks the drop at the bark.
        return cls(core.tree, weight, at[kept] + 1.0, traits[kept], is_limit[kept], wood.size + 1)

    def gradient(self, weights):
        """Of minus the log likelihood: the expected traits of the limits, less the marked ones'."""
        log_odds, cost, h = self.traits @ weights[:-1], weights[-1], 1e-4
        sequences = RingSequences(self.at, log_odds, self.length, cost)
        dearer = RingSequences(self.at, log_odds, self.length, cost + h)
        # With overwhelming odds, only the sequence that takes every marked limit counts.
        sure = np.full(self.is_limit.sum(), 100.0)
        marked = (
            RingSequences(self.at[self.is_limit], sure, self.length, 1).log_total() - sure.sum()
        )
        return self.weight * np.append(
            (sequences.probabilities() - self.is_limit) @ self.traits,
            (dearer.log_total() - sequences.log_total()) / h - marked,
        )


def examples(wood):
    marked = [Example.of(c, weight) for cores, weight in versions(wood).values() for c in cores]
    return marked + [Example.of(core, DRAWN) for core in drawn_cores()]


def fitted(chosen, start=WEIGHTS, curvature=None):
    """Maximum likelihood by Newton's method: the weights, and the curvature at the last step.

    The likelihood is concave, so a given `start` and `curvature` only save time.
    """

    def gradient(weights):
        return sum(example.gradient(weights) for example in chosen) + RIDGE * weights

    weights, hessian = np.array(start, float), curvature
    for _ in range(60):
        slope = gradient(weights)
        if curvature is None:
            hessian = [(gradient(weights + 1e-3 * e) - slope) / 1e-3 for e in np.eye(weights.size)]
        step = np.linalg.solve(hessian, slope)
        weights -= step / max(np.abs(step).max() / 2, 1)
        if np.abs(step).max() < 0.01:
            return Weights(*weights.tolist()), hessian
    raise RuntimeError("The fit of the weights did not converge.")


def fit(wood):
    for name, value in fitted(examples(wood))[0]._asdict().items():
        print(f"{name}={value:.1f},")


def left_out(wood):
    everything = examples(wood)
    start = fitted(everything)
    trees = {example.tree for example in everything} - {"drawn"}
    without = {t: fitted([x for x in everything if x.tree != t], *start)[0] for t in trees}
    print(
        "| Cores | F1 | Lowest core | False | Missed | Rings listed | Errors in or beside those |"
    )
    print("|---" * 7 + "|")
    for title, (cores, _) in versions(wood).items():
        found = [(core, core.detected(without[core.tree])) for core in cores]
        counts = np.array([core.counts(limits) for core, limits in found])
        flags = np.sum([flag_counts(c, limits, without[c.tree]) for c, limits in found], axis=0)
        right, marked, detected = counts.sum(axis=0)
        print(
            f"| {title} | {f1_of(counts.sum(axis=0)):.3f} | {f1_of(counts).min():.2f} | "
            f"{detected - right} | {marked - right} | {flags[0] / flags[1]:.0%} | "
            f"{flags[2] / flags[3]:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    folder = next(Path(os.environ["KRONSEP_REFERENCE_DATA"]).glob("**/wood"))
    for part in sys.argv[1:] or ["left_out"]:
        {"fit": fit, "left_out": left_out}[part](folder)
