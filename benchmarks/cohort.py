"""Simulated cohorts of thousands on all grayordinates, and what the test of a component costs."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.datasets import SHARED, grey_matter
from benchmarks.harness import apart, command, show, show_figure
from benchmarks.planted import NOISE_SD, SCORE_SDS, planted_maps
from fcpca import domains, io, models
from fcpca.fem.topology import edges
from fcpca.models.fpca.cost import estimate_fit
from fcpca.models.fpca.replicates import Pairs, Replicates

BATCH = 100


def cohort(n_units, limit=None, memory=None):
    """`fcpca fit` of two maps from each person, with λ chosen, stability and reliability."""
    dense = io.cifti.read_dense(SHARED / "data/fslr32k/91282_Greyordinates.dscalar.nii")
    mesh = domains.grayordinates_domain(dense).mesh
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_cohort(folder, _repeated_maps(mesh, n_units), dense.models)
        (folder / "study.yaml").write_text(
            "mesh: {template: grayordinates}\ndata: {maps: 'sub-*.dscalar.nii'}\n"
            "fpca: {smoothing: shared}\n"
        )
        options = "-c", folder / "study.yaml", "-o", folder / "out"
        reading, fitting = command("connect", *options), command("fit", *options)
        print((folder / "out/maps/variance.tsv").read_text(), end="")
    show(f"fcpca connect, 91,282 grayordinates, {n_units:,} maps", reading)
    show("  then fcpca fit", fitting, limit=limit, memory=memory)
    estimate = estimate_fit(mesh, n_units, 3)
    print(f"  estimated: {estimate.seconds:.0f} s and {estimate.bytes / 1e9:.2f} GB")


def _repeated_maps(mesh, n_units):
    """Maps with the planted modes, each person's twice. Noise is averaged over neighbours twice."""
    rng, n = np.random.default_rng(0), len(mesh.points)
    modes = planted_maps(mesh.points, 1, fwhm=0)[1]
    links = sparse.coo_array((np.ones(len(edges(mesh))), edges(mesh).T), shape=(n, n))
    links = (links + links.T + sparse.eye_array(n)).tocsr()
    average = (sparse.diags_array(1 / links.sum(axis=1)) @ links).astype(np.float32)
    for start in range(0, n_units, BATCH):
        noise = average @ (average @ rng.standard_normal((n, BATCH), dtype=np.float32))
        scores = np.repeat(rng.normal(size=(BATCH // 2, 3)) * SCORE_SDS, 2, axis=0)
        yield from (scores @ modes + noise.T * (NOISE_SD / noise.std()))[: n_units - start]


def _write_cohort(folder, maps, brain_models):
    """The files share one header, which is slow to make. A file's values are its last bytes."""
    first = folder / "first.dscalar.nii"
    io.cifti.write_maps(
        first, {"z": np.zeros(sum(len(m.numbers) for m in brain_models))}, brain_models
    )
    empty = first.read_bytes()
    for number, values in enumerate(maps):
        data = values.astype(np.float32).tobytes()
        path = folder / f"sub-{number // 2:05}_run-{number % 2 + 1}.dscalar.nii"
        path.write_bytes(empty[: -len(data)] + data)


def cost_of_the_test():
    """Processor time of a fit with stability, with and without the test on half-runs."""
    for work, smoothing in [("fixed λ", [100.0] * 3), ("λ chosen", "shared")]:
        without, tested = (apart(_fit_seconds, smoothing, tests) for tests in (False, True))
        show_figure(
            f"45k nodes, 92 units, {work}: time with the test over without",
            tested / without,
            high=1.33,
        )


def _fit_seconds(smoothing, tests):
    mesh, units = grey_matter(), np.arange(92)
    maps = planted_maps(mesh.points, dtype=np.float32)[0]
    difference = planted_maps(mesh.points, seed=1, dtype=np.float32)[0]
    pairs = Pairs.of_halves(units >= 0, units)
    replicates = Replicates(pairs, np.array([maps + difference, maps - difference]))
    smoothers, resampling, started = (
        models.Smoothers(mesh),
        models.Resampling(units),
        time.process_time(),
    )
    models.decompose(
        smoothers, maps, 3, smoothing, resampling, None, 20, 0, replicates if tests else None
    )
    return time.process_time() - started


TIMED = {
    "cohort-1k": lambda: cohort(1000),
    "cohort": lambda: cohort(10_000, limit=8, memory=8),
    "test-cost": cost_of_the_test,
}
