"""Format 1 kept no rings: it found them anew, and replayed the corrections on them."""

from types import SimpleNamespace

from kronsep_core.project.migrations.frozen.radius import rings_of
from kronsep_core.project.state import Project
from kronsep_core.table.upgrade import from_format_1
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.workspace.saved_rings import SavedRadius, SavedRings


def upgrade(project: Project, equation: Equation) -> list[SavedRadius]:
    """Give a project just read from format 1 its old meaning, and return the rings that it had.

    `equation` is the one density equation that the file gave for all its scans.
    """
    if project.table:
        from_format_1(project.table)
    wood = project.wood
    if wood is None:
        return []
    wood.selection.keep_gaps = False
    settings, saved = SimpleNamespace(**vars(wood), equation=equation), []
    for scan, ray in wood.radii():
        found = rings_of(settings, scan, ray.angle)
        rings = SavedRings(**found).compact(scan, ray.angle) if found else None
        saved.append(SavedRadius(scan.name, ray.angle, rings))
    return saved
