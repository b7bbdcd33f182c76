"""The parts of a report that say what went in: the mesh and the units."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fcpca.imaging.grid import Grid
from fcpca.report.brain import BrainPainter
from fcpca.report.page import Page

Background = tuple[str, Callable[[], tuple[np.ndarray, Grid]]]
"""What an image is, and how to get its flat values and grid."""

UNIT_COLUMNS = {
    "unit": "unit",
    "frames_used": "frames",
    "dof": "dof",
    "mean_fd": "mean FD (mm)",
    "coverage": "mesh coverage",
}


def add_mesh(
    page: Page, painter: BrainPainter, facts: Mapping[str, Any], background: Background | None
) -> None:
    page.section("Mesh")
    is_volume = facts["dimension"] == 3
    angle = "dihedral angle" if is_volume else "angle"
    page.facts(
        {
            "size": facts["summary"],
            "volume (mm³)" if is_volume else "area (mm²)": facts["measure"],
            "pieces": facts["pieces"],
            "median edge (mm)": facts["median_edge"],
            f"smallest {angle}": (
                f"{facts['smallest_angle']:.1f}° (median {facts['median_angle']:.0f}°)"
            ),
        }
    )
    if facts["changes"]:
        page.text(f"In preparing it, fcpca {'; '.join(facts['changes'])}.")
    if background is None:
        page.text("The data are not volumes, so there is no image to check the alignment on.")
    else:
        page.figure(
            lambda: painter.alignment_figure(*background[1]()),
            f"The mesh's outline (orange) over {background[0]}. It should follow the brain.",
            "figures/alignment.png",
        )


def add_units(page: Page, rows: Sequence[Mapping[str, Any]]) -> None:
    """`rows` are those of units.tsv. Excluded units come first."""
    page.section("Units")
    excluded = sum(bool(row["reason"]) for row in rows)
    page.text(
        f"{len(rows)} units, of which {excluded or 'none'} excluded"
        + (" (shaded)." if excluded else ".")
    )
    seeds = {
        name: f"{name.removeprefix('coverage_')} coverage"
        for name in rows[0]
        if name.startswith("coverage_")
    }
    columns = {
        name: title
        for name, title in (UNIT_COLUMNS | seeds | {"reason": "excluded because"}).items()
        if any(row[name] not in (None, "") for row in rows)
    }
    ordered = sorted(rows, key=lambda row: not row["reason"])
    page.table(
        [{title: row[name] for name, title in columns.items()} for row in ordered],
        flagged=[bool(row["reason"]) for row in ordered],
    )
