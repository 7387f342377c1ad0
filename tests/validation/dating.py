"""Print the figures of docs/methods/dating.md: ``python tests/validation/dating.py [PART ...]``.

All parts but "stands" need KRONSEP_REFERENCE_DATA.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.extend(str(folder) for folder in Path(__file__).resolve().parents[1:3])

from kronsep_core.wood.dating.crossdate import crossdate
from kronsep_core.wood.formats.widths.reading import WidthSeries, read_ring_widths
from kronsep_core.wood.workspace.radius_dating import apply_confident
from marked_cores import f1_of, silviscan
from miscounts import (
    COLLECTIONS,
    in_true_year,
    micro_ct_work,
    pine_work,
    scored,
    spoil,
    stand,
    trial,
)

SEEDS = range(102, 132)  # The constants were chosen on seeds under 10.


def outside(name):
    return next(Path(os.environ["KRONSEP_REFERENCE_DATA"]).glob(f"**/{name}"))


def collections():
    return {n.removesuffix("_drop"): read_ring_widths(outside(f"{n}.rwl")) for n in COLLECTIONS}


def trials():
    yield "Collection", "By counting", "Dated", "Worst draw", "Sound series left alone"
    whole = collections()
    earlier = {f"{n}, up to {y}": whole[n].loc[:y] for n, y in (("ca533", 1400), ("co021", 1600))}
    for name, widths in (whole | earlier).items():
        scores = np.array([trial(widths, seed, lambda w: crossdate(w).years) for seed in SEEDS])
        counted, dated, alone = scores.mean(axis=0)
        yield name, *(f"{x:.1%}" for x in (counted, dated, scores[:, 1].min(), alone))


def proposals():
    yield "Collection", "Confident", "Within 2 rings", "Within 5", "Others", "Within 5"
    for name, collection in list(collections().items())[:4]:
        misses = {True: [], False: []}
        for seed in SEEDS:
            widths, true, _ = spoil(collection, seed)
            for found in crossdate(widths).proposals.itertuples():
                steps = true[found.series].diff()
                faults = steps.index[steps == 0 if found.kind == "false" else steps > 1]
                miss = np.abs(faults.to_numpy() - found.counted_year).min(initial=99)
                misses[found.confident].append(miss)
        sure, other = (np.array(misses[key]) for key in (True, False))
        shares = [f"{np.mean(x):.0%}" for x in (sure <= 2, sure <= 5, other <= 5)]
        yield name, sure.size, *shares[:2], other.size, shares[2]


def floating():
    """The last rings of each series against the other trees, and backwards as a stranger."""
    yield "Collection", "Rings", "Series", "Dated rightly", "Dated wrongly", "Strangers dated"
    for name, widths in list(collections().items())[:4]:
        for n in (40, 80):
            right, wrong, strangers, tried = 0, 0, 0, 0
            for half in (0, 1):
                trees = sorted({own[:5] for own in widths})[half::2]
                hidden = [c for c in widths if c[:5] in trees and widths[c].count() >= n]
                parts = {c: widths[c].dropna().iloc[-n:] for c in hidden}
                master = widths[[c for c in widths if c[:5] not in trees]]
                for way in (1, -1):
                    beams = pd.DataFrame({c: x.to_numpy()[::way] for c, x in parts.items()})
                    years = crossdate(beams, reference=master, undated=hidden).years.max()
                    true = pd.Series({c: x.index[-1] for c, x in parts.items()})
                    right += (years == true).sum() * (way > 0)
                    wrong += (years.notna() & (years != true)).sum() * (way > 0)
                    strangers += years.notna().sum() * (way < 0)
                tried += len(hidden)
            yield name, n, tried, right, wrong, strangers


def stands():
    yield "Simulated stand", "By counting", "With `--crossdate`", "Worst stand"
    for name, options in {
        "2% faint and 2% false rings": {},
        "The same with 25 to 40 rings": {"rings": (25, 40)},
        "The same with a weak signal (25%)": {"shared": 0.25},
        "The same, and 3% of years faint in most trees": {"bad_years": 0.03},
        "5% faint and 5% false rings": {"faults": 0.05},
        "No faint or false rings": {"faults": 0},
    }.items():
        shares = []
        for seed in SEEDS[:10]:
            work, edges = stand(seed, **options)
            shares.append([in_true_year(work, edges).mean()])
            apply_confident(work)
            shares[-1].append(in_true_year(work, edges).mean())
        yield name, *(f"{x:.1%}" for x in (*np.mean(shares, axis=0), np.min(shares, axis=0)[1]))


def cores():
    yield "Micro-CT cores", "Rings", "By counting", "With `--crossdate`"

    def row(name, work, edges):
        before = in_true_year(work, edges)
        apply_confident(work)
        after = in_true_year(work, edges)
        return name, before.size, *(f"{x.sum()} ({x.mean():.0%})" for x in (before, after))

    wood = outside("wood")
    yield row("All three, last year given", *micro_ct_work(wood))
    yield row("All three without their outer 20 rings", *micro_ct_work(wood, without=20))
    for own, other in ((0, 1), (1, 0)):
        work, edges = micro_ct_work(wood)
        scan, sibling = work.scans[own], work.scans[other]
        dated = WidthSeries(sibling.name, np.diff(edges[sibling.name]), sibling.rays[0].last_year)
        alone = replace(work, scans=[scan], reference=[dated])
        yield row(
            f"{scan.name}, with the marked widths of {sibling.name} as reference", alone, edges
        )


def pines():
    """The SilviScan cores as one stand, with all that the list to check then holds."""
    yield "SilviScan cores as one stand", "F1", "Rings listed", "Errors in or beside those"
    marked = silviscan(outside("wood"))
    work = pine_work(marked)
    for name in ("As detected", "With `--crossdate`"):
        counts, listed = scored(work, marked)
        yield name, f"{f1_of(counts):.3f}", *(f"{a / b:.0%}" for a, b in listed.reshape(2, 2))
        apply_confident(work)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (trials, proposals, floating, stands, cores, pines)}
    for name in sys.argv[1:] or parts:
        for i, cells in enumerate(parts[name]()):
            print("\n" * (i == 0) + "| " + " | ".join(map(str, cells)) + " |", flush=True)
            if i == 0:
                print("|---" * len(cells) + "|")
