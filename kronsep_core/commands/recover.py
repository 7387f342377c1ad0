"""``kronsep recover``: kept work as project files, for when its browser's cookie is gone."""

import argparse
import re
import sys
import time
from pathlib import Path

from kronsep_core.autosave import disk
from kronsep_core.autosave.store import FOLDER
from kronsep_core.errors import KronsepError
from kronsep_core.paths import data_folder, write_whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="where to put the project files")


def run(arguments: argparse.Namespace) -> None:
    root = data_folder() / FOLDER
    entries, n_failed = disk.entries(root), 0
    if not entries:
        raise KronsepError(f"No work is kept in {root}.")
    for entry in sorted(entries, key=lambda entry: entry.changed_at):
        day = time.strftime("%Y-%m-%d", time.localtime(entry.changed_at))
        words = "-".join(re.findall(r"\w+", entry.title))[:50]
        path = arguments.folder / f"{day}_{words}_{entry.revision}.kronsep"
        try:
            write_whole(path, disk.project_file(root, entry))
            print(path)
        except KronsepError as error:
            print(f"kronsep: {error}", file=sys.stderr)
            n_failed += 1
    if n_failed:
        raise KronsepError(f"{n_failed:,} of {len(entries):,} projects could not be recovered.")
