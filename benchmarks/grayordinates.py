"""A fit on CIFTI files of simulated maps, on all grayordinates."""

import tempfile
from pathlib import Path

from benchmarks.datasets import SHARED
from benchmarks.harness import command, show
from benchmarks.planted import planted_maps
from fcpca import domains, io


def speed():
    """The whole command, from reading 92 files to the tables, with stability."""
    dense = io.cifti.read_dense(SHARED / "data/fslr32k/91282_Greyordinates.dscalar.nii")
    maps, _ = planted_maps(domains.grayordinates_domain(dense).points)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, values in enumerate(maps):
            io.cifti.write_maps(folder / f"sub-{number}.dscalar.nii", {"z": values}, dense.models)
        (folder / "study.yaml").write_text(
            "mesh: {template: grayordinates}\ndata: {maps: 'sub-*.dscalar.nii'}\n"
            "fpca: {smoothing: shared}\n"
        )
        cost = command("export", "-c", folder / "study.yaml", "-o", folder / "out")
    show("fcpca fit, 91,282 grayordinates, 92 maps, λ chosen", cost, limit=2, memory=3)


TIMED = {"grayordinates": speed}
