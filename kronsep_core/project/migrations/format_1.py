"""Format 1 kept no rings: it found them anew, and replayed the corrections on them."""

from kronsep_core.project.migrations.frozen.radius import rings_of
from kronsep_core.project.state import Project
from kronsep_core.table.upgrade import from_format_1
from kronsep_core.wood.workspace.saved_rings import SavedRadius, SavedRings


def upgrade(project: Project) -> list[SavedRadius]:
    """Give a project just read from format 1 its old meaning, and return the rings that it had."""
    if project.table:
        from_format_1(project.table)
    if (wood := project.wood) is None:
        return []
    wood.selection.keep_gaps = False
    found = ((s, r.angle, rings_of(wood, s, r.angle)) for s in wood.scans for r in s.rays)
    return [
        SavedRadius(scan.name, angle, SavedRings(**rings).compact(scan, angle) if rings else None)
        for scan, angle, rings in found
    ]
