"""What a fit will take, from its sizes alone. The constants come from the benchmarks."""

from dataclasses import dataclass

from fcpca import machine
from fcpca.fem.compound import AnyMesh
from fcpca.fem.mesh import Mesh
from fcpca.models.fpca.leading import is_direct


@dataclass(frozen=True)
class FitCost:
    """Memory beyond Python's own and the maps', and the time on one recent processor core."""

    bytes: float
    seconds: float


def estimate_fit(mesh: AnyMesh, n_units: int, n_components: int, chooses: bool = True) -> FitCost:
    """The cost of one seed's fit with its stability and reliability. It `chooses` λ, or not.

    The memory is good to about a third and the time to a factor of two. Components that are noise
    take longer.
    """
    n, m, k = len(mesh.points), n_units, n_components
    is_volume = isinstance(mesh, Mesh) and mesh.dimension == 3
    factor = 110 * n ** (4 / 3) if is_volume else 450 * n**1.15  # bytes
    if is_direct(m, n, k):
        vectors = (3 if chooses else 2) * m + 150  # held at once, each of n doubles
        factorisations, solves, passes = (3 + k, (9 + k) * m, 10 * k) if chooses else (1, m, 10 * k)
    else:
        vectors = 250 + chooses * 80 * (k + 2)
        factorisations, solves = 1 + chooses * (7 + k), 250 * k + chooses * 90 * (k + 2)
        passes = 45 * k + chooses * 40
    seconds = factor * (3.5e-9 * (2 + factorisations) + 5e-11 * (solves + 80 * k))
    return FitCost(3000 * n + factor + 8 * n * vectors, seconds + 1.5e-9 * passes * m * n)


def require_memory(mesh: AnyMesh, n_units: int, n_components: int, chooses: bool) -> None:
    """Refuse a fit that the free memory cannot hold, before any work is done."""
    machine.require_memory(
        estimate_fit(mesh, n_units, n_components, chooses).bytes,
        f"Fitting {n_components} components to {n_units:,} maps on {len(mesh.points):,} nodes",
        "use a coarser mesh (a larger mesh.spacing) or fewer components",
    )
