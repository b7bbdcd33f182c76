"""A simulated resting-state study on a folded cortex, whose connectivity varies in known ways.

The cortex is an average one, grown until its sulci close as real ones do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from fcpca.fem.assembly import stiffness_matrix
from fcpca.fem.mesh import Mesh
from fcpca.fem.topology import submesh
from fcpca.imaging.cortex import Hemisphere, cortex_triangles
from fcpca.imaging.grid import Grid
from fcpca.imaging.ribbon import ribbon_on_grid
from fcpca.imaging.sheets import edge_graph, vertex_areas, vertex_normals
from fcpca.io.motion import MOTION

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
DIFFUSION_STEPS = 12

VOXEL_SIZE = 3.0
SEED_CENTER, SEED_RADIUS = (0.0, -52.0, 26.0), 8.0
# The mean map: (x, y, z, height) of bumps in MNI mm, mirrored to both hemispheres.
DEFAULT_MODE = [(4, -52, 26, 1.0), (6, 52, 4, 0.5), (46, -66, 32, 0.6), (60, -14, -18, 0.4)]
BUMP_SIGMA = 13.0
# The modes are noise that is smooth along the cortex, with unit standard deviation.
MODE_FWHM = 18.0
SCORE_SDS = np.array([0.052, 0.034, 0.021])
# The correlation of each mode's scores between a person's two runs: a trait, a state, and a mix.
RETESTS = np.array([0.9, 0.0, 0.5])

GROWTH_STEPS, STEP = 16, 0.3  # mm
FEELER = 0.9  # mm: a vertex grows while a ball of this radius fits on top of it
RELAXATION = 0.5  # of the way to its neighbours' mean, which keeps the surface smooth
SHRINKAGE = 0.94  # keeps the brain its size
THICKNESS = 2.7  # mm
BRAIN_CENTRE = np.array([0, -18, 15])


@dataclass(frozen=True)
class SimulatedRun:
    image: np.ndarray  # (frames, flat voxels) uint8
    confounds: dict[str, np.ndarray]  # under fMRIPrep's names
    voxel_map: np.ndarray  # (flat voxels,) the seed's Fisher z, for methods that need no mesh


def smooth_modes(surface: Mesh, count: int, fwhm: float, rng: np.random.Generator) -> np.ndarray:
    """(count, vertices) white noise, diffused along the surface to `fwhm` mm; of unit deviation."""
    areas, step = vertex_areas(surface), (fwhm / FWHM_PER_SIGMA) ** 2 / 2 / DIFFUSION_STEPS
    system = sparse.diags_array(areas) + step * stiffness_matrix(surface)
    factor = splu(system.tocsc(), "COLAMD", 0, options={"SymmetricMode": True})
    modes = rng.normal(size=(count, len(areas))) / np.sqrt(areas)
    for _ in range(DIFFUSION_STEPS):
        modes = factor.solve((areas * modes).T).T
    return modes / modes.std(axis=1, keepdims=True)


def join_cortices(hemispheres: list[Hemisphere]) -> tuple[Hemisphere, np.ndarray]:
    """The hemispheres as one without medial walls, and which of all their vertices it keeps."""
    starts = np.cumsum([0, *(len(part.white) for part in hemispheres[:-1])])
    triangles = [
        part.triangles[cortex_triangles(part)] + start
        for part, start in zip(hemispheres, starts, strict=True)
    ]
    white, vertices = submesh(Mesh(np.vstack([p.white for p in hemispheres]), np.vstack(triangles)))
    pial = np.vstack([part.pial for part in hemispheres])[vertices]
    return Hemisphere(white.points, pial, white.cells), vertices


class SimulatedStudy:
    """Two runs a person on an MNI grid. Signals on the `cortex` fill voxels by partial volume.

    The rest of the `brain`, given as flat booleans on `brain_grid`, holds only noise.
    """

    tr = 2.0
    n_frames = 150
    n_unsteady = 2

    def __init__(
        self,
        cortex: Hemisphere,
        brain: np.ndarray,
        brain_grid: Grid,
        n_people: int,
        random_state: int,
    ) -> None:
        affine = np.diag([VOXEL_SIZE] * 3 + [1.0])
        affine[:3, 3] = (-78, -111, -72)
        self.cortex, self.grid = cortex, Grid((53, 63, 53), affine)
        self.ribbon = ribbon_on_grid(cortex.white, cortex.pial, cortex.triangles, self.grid)
        in_brain = brain_grid.nearest(brain, self.grid.centres(np.arange(self.grid.size)))
        self.mask = in_brain | (self.ribbon.shares.sum(axis=0) > 0)
        self._rng = np.random.default_rng(random_state)
        modes = smooth_modes(cortex.middle, len(SCORE_SDS), MODE_FWHM, self._rng)
        # Exactly uncorrelated modes and scores, so that each mode is a principal component.
        self.modes = _uncorrelated(modes.T).T
        draws = _uncorrelated(self._rng.normal(size=(n_people, 2 * len(SCORE_SDS))))
        mean, change = np.hsplit(draws * np.sqrt(np.r_[1 + RETESTS, 1 - RETESTS] / 2), 2)
        self.scores = (
            np.hstack([mean + change, mean - change]).reshape(2 * n_people, -1) * SCORE_SDS
        )

    def run(self, index: int) -> SimulatedRun:
        """The next run, which has the scores in row `index`."""
        rng, frames = self._rng, self.n_frames
        centres = self.grid.centres(np.flatnonzero(self.mask))
        shares = self.ribbon.shares[:, self.mask].T.astype(np.float32)
        grey = shares.sum(axis=1)
        # Signal sinh(z) times as strong as the noise correlates with itself at tanh(z).
        gain = shares @ np.sinh(self._mean_map + self.scores[index] @ self.modes)
        steps = rng.normal(size=(6, frames)) * np.repeat([[0.02], [0.0004]], 3, axis=0)
        steps *= rng.uniform(0.6, 2)
        confounds = dict(zip(MOTION, steps.cumsum(axis=1), strict=True))
        confounds["csf"], confounds["white_matter"] = rng.normal(size=(2, frames))
        drift = confounds["csf"] + np.linspace(0, 3, frames)
        drift[: self.n_unsteady] += 30 / np.arange(1, self.n_unsteady + 1)

        sources = np.array([rng.normal(size=frames), confounds["trans_y"], drift], np.float32)
        patterns = np.array([gain, centres[:, 1] / 8, np.full(len(gain), 0.7)], np.float32)
        signal = sources.T @ patterns + rng.standard_normal((frames, len(gain)), np.float32)
        image = np.zeros((frames, self.grid.size), dtype=np.uint8)  # to keep the files small
        for row, values in zip(image, signal, strict=True):
            row[self.mask] = np.rint(90 + 40 * grey + 3 * values).clip(1, 255)

        in_seed = np.linalg.norm(centres - SEED_CENTER, axis=1) <= SEED_RADIUS
        voxel_map = np.zeros(self.grid.size, dtype=np.float32)
        voxel_map[self.mask] = self._seed_map(signal.T, grey * in_seed, confounds)
        motion = np.repeat([1, 50], 3) @ np.abs(steps[:, 1:])
        confounds["framewise_displacement"] = np.r_[np.nan, motion]
        for frame in range(self.n_unsteady):
            confounds[f"non_steady_state_outlier{frame:02}"] = np.eye(frames)[frame]
        return SimulatedRun(image, confounds, voxel_map)

    @cached_property
    def _mean_map(self) -> np.ndarray:
        bumps, points = np.array(DEFAULT_MODE), self.cortex.middle.points
        mirrored = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
        squared = ((mirrored[:, None] - bumps[:, :3]) ** 2).sum(axis=2)
        return np.exp(-squared / (2 * BUMP_SIGMA**2)) @ bumps[:, 3]

    def _seed_map(
        self, signal: np.ndarray, seed: np.ndarray, confounds: dict[str, np.ndarray]
    ) -> np.ndarray:
        """Fisher z of (voxels, frames), after what the "simple" strategy regresses out."""
        motion = np.array([confounds[name] for name in MOTION])
        motion = np.vstack([motion, np.diff(motion, prepend=motion[:, :1])])
        trends = np.vander(np.arange(self.n_frames), 2).T
        regressors = np.vstack(
            [motion, motion**2, trends, confounds["csf"], confounds["white_matter"]]
        )
        basis = null_space(regressors[:, self.n_unsteady :]).astype(np.float32)
        cleaned = signal[:, self.n_unsteady :] @ basis
        cleaned_seed = seed @ cleaned
        lengths = np.linalg.norm(cleaned, axis=1) * np.linalg.norm(cleaned_seed)
        return np.arctanh(cleaned @ cleaned_seed / lengths)


def _uncorrelated(columns: np.ndarray) -> np.ndarray:
    return np.linalg.qr(columns - columns.mean(axis=0))[0] * np.sqrt(len(columns))


def close_sulci(average: Hemisphere) -> Hemisphere:
    """An MNI hemisphere with four times the triangles, whose banks face each other closely."""
    fine = _subdivided(average)
    neighbours = edge_graph(fine.middle).sign()
    averaging = sparse.diags_array(1 / neighbours.sum(axis=1)) @ neighbours
    pial = fine.pial * SHRINKAGE + (1 - SHRINKAGE) * BRAIN_CENTRE
    side = np.sign(pial[:, 0].mean())
    for _ in range(GROWTH_STEPS):
        normals = vertex_normals(pial, fine.triangles)
        tops = pial + FEELER * normals
        room = KDTree(pial).query(tops, distance_upper_bound=0.98 * FEELER)[0]
        is_free = np.isinf(room) & (side * tops[:, 0] > FEELER)
        pial = pial + STEP * is_free[:, None] * normals
        pial += RELAXATION * (averaging @ pial - pial)
    inwards = -vertex_normals(pial, fine.triangles)
    for _ in range(3):
        inwards = averaging @ inwards
    inwards /= np.linalg.norm(inwards, axis=1, keepdims=True)
    thickness = np.minimum(2 * fine.thickness, THICKNESS)  # it still vanishes on the medial wall
    return Hemisphere(pial + thickness[:, None] * inwards, pial, fine.triangles)


def _subdivided(hemisphere: Hemisphere) -> Hemisphere:
    triangles = hemisphere.triangles
    sides = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2), axis=2)
    edges, middles = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
    nodes = np.hstack([triangles, middles.reshape(-1, 3) + len(hemisphere.white)])
    white, pial = (
        np.vstack([s, s[edges].mean(axis=1)]) for s in (hemisphere.white, hemisphere.pial)
    )
    return Hemisphere(white, pial, nodes[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3))
