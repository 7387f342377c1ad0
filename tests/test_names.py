"""A class can be found by its name."""

import ast
from collections import Counter

from dashboard import ROOT


def test_no_two_classes_share_a_name():
    files = [path for top in ("kronsep_core", "pages") for path in (ROOT / top).rglob("*.py")]
    nodes = (node for path in files for node in ast.parse(path.read_text("utf-8")).body)
    uses = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(uses) > 100
    assert [name for name, n in uses.items() if n > 1] == []
