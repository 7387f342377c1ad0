"""Print the benchmarks as Markdown: ``python tests/benchmarks/run.py [TOPIC ...]``."""

import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
TOPICS = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))

if __name__ == "__main__":
    sys.path[1:1] = [str(HERE.parent), str(HERE.parent.parent)]
    scratch = tempfile.TemporaryDirectory(prefix="kronsep-benchmarks-")
    os.environ["KRONSEP_DATA_DIR"] = scratch.name
    os.environ["KRONSEP_KEEP"] = "memory"  # no null is read from disk
    topics = sys.argv[1:] or TOPICS
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose among {', '.join(TOPICS)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for topic in topics:
        print(f"\n### {topic}\n\n| Work | Target | Measured |\n|---|---|---|")
        for row in importlib.import_module(f"bench_{topic}").rows():
            print(f"| {' | '.join(row)} |", flush=True)
