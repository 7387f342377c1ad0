"""Write docs/validation.md: ``python tests/validation/write.py``. It takes some minutes."""

import math
import os
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
DATA_SETS = 2000

HEAD = """\
# Validation

`python tests/validation/write.py` writes this page, and the tests assert the same comparisons.
Ring detection is scored in [ring-detection.md](ring-detection.md), and the simulation studies are
compared with their papers in [lab.md](lab.md).
"""
PUBLISHED = """
## Published values

A value agrees if ours rounds to it. Where the last column gives a margin, that is added: four Monte
Carlo standard errors, or what the rounding of the published input leaves open. Where a paper has
an error, the value is the corrected one from [methods.md](methods.md).
"""
FROM_R = """
## Results from R

R 4.2.2 with car 3.1-1 (ANOVA, Mauchly, Pillai), MVN 6.3 (Henze-Zirkler, Royston) and tensr 1.0.2
(the separable fit). The tables belong to other people and are not part of Kronsep; the tests find
them through `KRONSEP_REFERENCE_DATA`. Differences are relative. R takes the second-order term of
Mauchly's p-value differently, so that one is absolute, and listed apart.

| Table | Values | Largest difference | Mauchly's p | Last effect's F: R, ours | Λ: R, ours |
|---|---|---|---|---|---|"""
LEVELS = f"""
## False rejections

The percent of {DATA_SETS:,} simulated normal data sets in which a true hypothesis is rejected
at 5%, or a 95% interval misses. Its standard error is {100 * math.sqrt(0.0475 / DATA_SETS):.1f}.
The verdict on normality is Holm's, which errs on the safe side. So does the test of equal
covariances here, where groups of 8 and 3 allow few permutations.

| Design | Test | Kronsep | Large-sample version |
|---|---|---|---|"""


def published_lines():
    from validation import published

    yield PUBLISHED.rstrip()
    for source in published.SOURCES:
        yield f"\n### {source.__doc__}\n"
        yield "| Quantity | Published | Kronsep | Margin |\n|---|---|---|---|"
        for row in source():
            digits = row.decimals + (row.ours != round(row.ours))
            margin = f"{row.margin:.2g}" if row.margin else ""
            ours = f"{row.ours:.{digits}f}" + ("" if row.agrees else " **differs**")
            yield f"| {row.quantity} | {row.published} | {ours} | {margin} |"


def r_lines(reference):
    from validation import r_results

    def last(pairs, ending):
        found = [p for p in pairs if p.quantity.endswith(ending) and "Pillai" not in p.quantity]
        return f"{found[-1].r:.6f}, {found[-1].ours:.6f}" if found else ""

    yield FROM_R
    for name in r_results.TABLES:
        pairs = r_results.pairs(reference, name)
        most, mauchly = (
            max((p.difference for p in pairs if (p.topic == "Mauchly p") == apart), default=0)
            for apart in (False, True)
        )
        examples = f"{last(pairs, ' F')} | {last(pairs, 'Λ')}"
        yield f"| {name} | {len(pairs)} | {most:.0e} | {mauchly:.4f} | {examples} |"


def level_lines():
    from validation import levels

    yield LEVELS
    for design, (study, _) in levels.STUDIES.items():
        for i, (test, shares) in enumerate(levels.rates(study, DATA_SETS).items()):
            ours, theory = ("" if math.isnan(x) else f"{100 * x:.1f}" for x in shares)
            yield f"| {'' if i else design} | {test} | {ours} | {theory} |"


if __name__ == "__main__":
    sys.path[:1] = [str(ROOT), str(ROOT / "tests")]
    if "KRONSEP_REFERENCE_DATA" not in os.environ:
        sys.exit("Set KRONSEP_REFERENCE_DATA to the folder that holds R's results, in tables/.")
    reference = Path(os.environ["KRONSEP_REFERENCE_DATA"])
    lines = [HEAD.rstrip(), *level_lines(), *r_lines(reference), *published_lines()]
    (ROOT / "docs" / "validation.md").write_text("\n".join(lines) + "\n", "utf-8")
