"""The report's time and size, for the largest domain and for the largest cohort."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.datasets import SHARED
from benchmarks.harness import command, show, show_figure
from fcpca import domains, io


def report():
    """Simulated maps. What the domain adds to a page does not depend on the units."""
    dense = io.cifti.read_dense(SHARED / "data/fslr32k/91282_Greyordinates.dscalar.nii")
    total = 0
    for title, units, wanted in [
        ("20 units on 91,282 grayordinates", 20, None),
        ("10,000 units on a thalamus", 10_000, ["thalamus_left"]),
    ]:
        models = [model for model in dense.models if not wanted or model.name in wanted]
        points = domains.grayordinates_domain(dense, wanted).points
        rng = np.random.default_rng(0)
        maps = rng.normal(size=(units, 3)) * [3, 2, 1] @ np.sin(points / 12).T
        maps += rng.normal(size=maps.shape)
        with tempfile.TemporaryDirectory() as name:
            study = Path(name)
            named = {f"map {row}": values for row, values in enumerate(maps)}
            io.cifti.write_maps(study / "maps.dscalar.nii", named, models)
            (study / "study.yaml").write_text(
                "mesh: {template: grayordinates}\ndata: {maps: maps.dscalar.nii}\n"
                "fpca: {smoothing: 30}\n"
            )
            arguments = "-c", study / "study.yaml", "-o", study / "out"
            command("export", *arguments)
            show(f"fcpca report, {title}", command("report", *arguments), 1, "seconds", limit=60)
            total += (size := (study / "out/report.html").stat().st_size / 1e6)
            show_figure("  report.html, in MB", size)
    show_figure("Both together, which bounds 10,000 units on grayordinates", total, high=20)


TIMED = {"report": report}
