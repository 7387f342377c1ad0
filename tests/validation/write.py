"""Write the pages in docs/validation/: ``python tests/validation/write.py [PAGE ...]``.

Without a name it writes them all, which takes about an hour on two cores. A module page_NAME.py
beside this one adds the page NAME: its function `lines` yields the text.
"""

import importlib
import math
import os
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent.parent
DATA_SETS = 2000

PUBLISHED = """
# Published values

A value agrees if ours rounds to it. Where the last column gives a margin, that is added: four Monte
Carlo standard errors, or what the rounding of the published input leaves open. Where a paper has
an error, the value is the corrected one from [Fits and tests](../methods.md).
"""
R_VALUES = """
# Results from R

On the examples and on simulated designs, from `tests/validation/r/values.R`. Each value is marked
there as a package's or as the script's own formula. Differences are relative; the largest come from
where R's optimisers stop. Versions: {versions}.

| Design | Compared | Values that agree | Largest difference |
|---|---|---|---|"""
FROM_R = """
# Results from R on other people's tables

R 4.2.2 with car 3.1-1 (ANOVA, Mauchly, Pillai), MVN 6.3 (Henze-Zirkler, Royston) and tensr 1.0.2
(the separable fit). The tables belong to other people and are not part of Kronsep; the tests find
them through `KRONSEP_REFERENCE_DATA`. Differences are relative. R takes the second-order term of
Mauchly's large-sample p-value differently, so that one is absolute, and listed apart.

| Table | Values | Largest difference | Mauchly's p | Last effect's F: R, ours | Λ: R, ours |
|---|---|---|---|---|---|"""
LEVELS = f"""
# False rejections on complete, normal data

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
        yield f"\n## {source.__doc__}\n"
        yield "| Quantity | Published | Kronsep | Margin |\n|---|---|---|---|"
        for row in source():
            digits = row.decimals + (row.ours != round(row.ours))
            margin = f"{row.margin:.2g}" if row.margin else ""
            ours = f"{row.ours:.{digits}f}" + ("" if row.agrees else " **differs**")
            yield f"| {row.quantity} | {row.published} | {ours} | {margin} |"


def r_value_lines():
    from validation import r_values

    yield R_VALUES.format(versions=r_values.VERSIONS)
    for design, rows in r_values.VALUES.groupby("design", sort=False):
        topics = rows["topic"].unique()
        compared = pd.concat([r_values.compared(design, topic) for topic in topics])
        most = compared["difference"][compared["column"] != "mauchly_p"].max()
        kinds = ", ".join(dict.fromkeys(topic.split()[0] for topic in topics))
        agree = f"{compared['agrees'].sum()} of {len(compared)}"
        yield f"| {design} | {kinds} | {agree} | {most:.0e} |"


def r_lines():
    from validation import r_results

    if "KRONSEP_REFERENCE_DATA" not in os.environ:
        sys.exit("Set KRONSEP_REFERENCE_DATA to the folder that holds R's results, in tables/.")
    reference = Path(os.environ["KRONSEP_REFERENCE_DATA"])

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
    os.environ["KRONSEP_THREADS"] = "1"  # the rows run side by side
    from validation import real_data_page

    sections = {
        "levels": level_lines,
        **{name: getattr(real_data_page, name) for name in ("groups", "gaps", "power", "tails")},
        "r": r_value_lines,
        "tables": r_lines,
        "published": published_lines,
    }
    for module in sorted(Path(__file__).parent.glob("page_*.py")):
        name = module.stem.removeprefix("page_")
        sections[name] = importlib.import_module(f"validation.{module.stem}").lines
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"No page {', '.join(unknown)}. Choose among {', '.join(sections)}.")
    for name in sys.argv[1:] or sections:
        text = "\n".join(sections[name]()).strip()
        (ROOT / "docs" / "validation" / f"{name}.md").write_text(f"{text}\n", "utf-8")
