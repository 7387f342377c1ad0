"""The Lab's budget: what a request costs, its passes, and a script for one that costs too much."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import MISSING, fields

import numpy as np

from kronsep_core.limits import MAX_LAB_OPERATIONS
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.studies.study import FEWEST_RUNS, Study

_AT_ONCE = MAX_LAB_OPERATIONS / 100
_GROWTH = 8


def share_of_budget(studies: Collection[Study], n_runs: int) -> float:
    return n_runs * sum(study.operations for study in studies) / MAX_LAB_OPERATIONS


def passes(studies: Collection[Study], n_runs: int) -> list[int]:
    """Growing numbers of runs: the first draws a rough picture at once, the last is `n_runs`.

    Each pass starts afresh, so the last gives just what the public function gives. The earlier
    ones add at most a seventh to the work.
    """
    steps, cost = [n_runs], sum(study.operations for study in studies)
    while steps[0] * cost > _AT_ONCE and steps[0] // _GROWTH >= FEWEST_RUNS:
        steps.insert(0, steps[0] // _GROWTH)
    return steps


def script(studies: Collection[Study], n_runs: int, seed: int) -> str:
    """Python that runs `studies` through the public functions and prints their results."""
    names: dict[str, str] = {}

    def named(name: str, code: str) -> str:
        """The script's variable for `code`, which calls with the same matrices share."""
        taken = sum(known.startswith(name) for known in names.values())
        return names.setdefault(code, f"{name}{taken + 1}" if taken else name)

    calls = []
    for study in studies:
        arguments = [named("factors", f"[{', '.join(map(_factor, study.factors))}]")]
        for field in fields(study)[1:]:
            value = getattr(study, field.name)
            if isinstance(value, np.ndarray):
                arguments.append(f"{field.name}={named(field.name, _matrix(value))}")
            elif field.default is MISSING or value != field.default:
                arguments.append(f"{field.name}={value!r}")
        calls.append(f"print(ks.{study.function}({', '.join(arguments)}, **runs))")
    imports = ["import kronsep_core as ks"]
    if any("toeplitz" in code for code in names):
        imports.append("from scipy.linalg import toeplitz")
    values = [f"{name} = {code}" for code, name in names.items()]
    return "\n".join([*imports, "", *values, f"runs = dict(n_runs={n_runs:_}, rng={seed})", *calls])


def _factor(u: Array) -> str:
    return str(len(u)) if np.array_equal(u, np.eye(len(u))) else _matrix(u)


def _matrix(u: Array) -> str:
    def row(values: Array) -> str:
        return f"[{', '.join(f'{x:.12g}' for x in values)}]"

    if np.array_equal(u[1:, 1:], u[:-1, :-1]):
        return f"toeplitz({row(u[0])})"
    return f"[{', '.join(map(row, u))}]"
