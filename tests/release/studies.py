"""Tiny simulated studies, one for each job, that every release must answer alike.

Never change a study: v1/ and v2/ hold what the releases made of them. They share no code with the
other tests, and draw from RandomState, whose stream NumPy keeps fixed.
"""

from itertools import permutations, product

import meshio
import nibabel as nib
import numpy as np
import yaml
from nibabel.cifti2 import BrainModelAxis, SeriesAxis
from scipy.spatial import ConvexHull

from tests.support.toy import fcpca

PEOPLE, FRAMES, SHAPE = 8, 40, (8, 7, 7)
AFFINE = np.array([[4.0, 0, 0, -14], [0, 4, 0, -12], [0, 0, 4, -12], [0, 0, 0, 1]])
VOXELS = nib.affines.apply_affine(AFFINE, np.indices(SHAPE).transpose(1, 2, 3, 0))
FPCA = {"components": 2, "smoothing": 1.0}
COMPARE = {"table": "people.tsv", "groups": "arm", "traits": "iq", "permutations": 200, "splits": 2}
ON_BOX = {"mesh": {"file": "box.vtu"}, "seeds": {"a": {"center": [-8, 0, 0], "radius": 7}}}
LONG = 120  # frames, which leave some freedom after a strategy's regressors


def volume(folder, rng):
    _write_box(folder)
    _write_people(folder, rng)
    for n in range(PEOPLE):
        _write_volume(folder / f"sub-{n}_bold.nii", _series(VOXELS, rng))
    config = {
        "mesh": {"file": "box.vtu"},
        "data": {"bold": "sub-*_bold.nii"},
        "denoise": {"strategy": "none"},
        "seeds": {"a": {"center": [-8, 0, 0], "radius": 7}},
        "fpca": FPCA,
        "compare": COMPARE,
    }
    return config, ["run", "compare"]


def cortex(folder, rng):
    sphere = _directions(rng.normal(size=(60, 3)))
    cells = ConvexHull(sphere).simplices.astype(np.int32)
    for side, name, x in (("L", "CortexLeft", -25), ("R", "CortexRight", 25)):
        points = 20 * sphere + [x, 0, 0]
        arrays = [(points.astype(np.float32), "pointset"), (cells, "triangle")]
        _write_gifti(folder / f"{side}.surf.gii", name, arrays)
        for n in range(PEOPLE):
            frames = [(frame, "time series") for frame in _series(points, rng).T]
            _write_gifti(folder / f"sub-{n}_hemi-{side}_bold.func.gii", name, frames)
    config = {
        "mesh": {"file": ["L.surf.gii", "R.surf.gii"]},
        "data": {"bold": {"left": "*-L_bold*", "right": "*-R_bold*"}, "tr": 2},
        "denoise": {"strategy": "none"},
        "seeds": {"a": {"center": [-45, 0, 0], "radius": 15}},
        "fpca": {"components": 2},
    }
    return config, ["run"]


def smooth(folder, rng):
    _write_box(folder)
    places, age = rng.uniform(-8, 8, (60, 3)), rng.normal(size=60)
    values = np.sin(places[:, 0] / 5) + 2 * age + rng.normal(0, 0.1, 60)
    _write_table(folder / "points.tsv", "x y z value age", np.c_[places, values, age])
    config = {"mesh": {"file": "box.vtu"}, "smooth": {"table": "points.tsv", "covariates": "age"}}
    return config, ["smooth"]


def fanova(folder, rng, people=2):
    _write_box(folder)
    task = np.roll(np.arange(FRAMES) // 5 % 2, 2)
    for n in range(people):
        noise = rng.normal(size=(*SHAPE, FRAMES))
        _write_volume(folder / f"sub-{n}_task-a_bold.nii", 500 + VOXELS[..., :1] * task / 9 + noise)
        events = [(onset, 10, "go") for onset in (10, 30, 50)]
        _write_table(folder / f"sub-{n}_task-a_events.tsv", "onset duration trial_type", events)
    config = {
        "mesh": {"file": "box.vtu"},
        "data": {"bold": "sub-*_bold.nii"},
        "fanova": {"strategy": "none", "contrasts": {"go": "go"}},
    }
    return config, ["fanova"]


def one_task_run(folder, rng):
    return fanova(folder, rng, people=1)


def continuous(folder, rng):
    _write_people(folder, rng)
    bundles = _directions(rng.normal(size=(3, 2, 3)))
    for n in range(PEOPLE):
        which = rng.choice(3, 300, p=rng.dirichlet([20 + 60 * (n % 2), 20, 20]))
        ends = _directions(bundles[which] + rng.normal(0, 0.2, (300, 2, 3))).reshape(-1, 6)
        header = "hemisphere1 hemisphere2 x1 y1 z1 x2 y2 z2"
        _write_table(folder / f"sub-{n}_ends.tsv", header, np.c_[which % 2, which // 2, ends])
    config = {
        "data": {"streamlines": "sub-*_ends.tsv"},
        "continuous": {"n_basis": 20, "bandwidth": 0.02, "components": 2, "sparsity": 12},
        "compare": COMPARE,
    }
    return config, ["continuous", "compare"]


def fmriprep(folder, rng):
    """Every default: the files, the confounds, the filter and the choice of λ."""
    _write_fmriprep(folder, rng, sessions=2)
    return ON_BOX | {"fpca": {"components": 2}, "compare": COMPARE}, ["run", "compare"]


def scrubbing(folder, rng):
    _write_fmriprep(folder, rng)
    denoise = {"strategy": "scrubbing", "low_pass": 0.2}
    exclude = {"max_mean_fd": 0.3, "min_seconds": 100}
    return ON_BOX | {"denoise": denoise, "exclude": exclude, "fpca": FPCA}, ["run"]


def windows(folder, rng):
    _write_fmriprep(folder, rng)
    config = {
        "data": {"window": {"length": 60, "step": 30}},
        "denoise": {"columns": ["csf", "trans_?"], "fd_threshold": 0.6, "drop_frames": 3},
        "exclude": {"units": "sub-1_ses-1_task-rest_window-002"},
    }
    return ON_BOX | config | {"fpca": FPCA, "compare": COMPARE}, ["run", "compare"]


def joined(folder, rng):
    _write_fmriprep(folder, rng, sessions=2)
    config = {
        "data": {"join": "subject"},
        "denoise": {"strategy": "compcor", "global_signal": True},
    }
    return ON_BOX | config | {"fpca": FPCA}, ["run"]


def cifti(folder, rng):
    patch = BrainModelAxis.from_surface(np.arange(4000, 4300), 32492, "cortex_left")
    axis = patch + BrainModelAxis.from_mask(np.ones(SHAPE), "thalamus_left", AFFINE)
    places = np.vstack(
        [np.linspace(-9, 9, len(patch))[:, None] * [1, -1, 0], *VOXELS.reshape(-1, 3)]
    )
    for n in range(PEOPLE):
        image = nib.Cifti2Image(_series(places, rng).T, (SeriesAxis(0, 2, FRAMES), axis))
        image.to_filename(folder / f"sub-{n}_bold.dtseries.nii")
    config = {
        "mesh": {"template": "grayordinates"},
        "data": {"bold": "sub-*.dtseries.nii"},
        "denoise": "none",
        "seeds": {"a": {"structure": "thalamus_left"}},
        "fpca": FPCA,
    }
    return config, ["run"]


def maps(folder, rng):
    """Two conditions, twice each, with a gap in one person's maps."""
    _write_box(folder)
    _write_people(folder, rng)
    for n in range(PEOPLE):
        slopes = np.tile(rng.normal(size=(3, 2)), 2) + np.c_[[4 * (n % 2), 0, 0]]
        values = 5 + VOXELS @ slopes / 10 + rng.normal(0, 0.3, (*SHAPE, 4))
        values[:2, :3, :3] = np.nan if n == 0 else values[:2, :3, :3]
        _write_volume(folder / f"sub-{n}_maps.nii", values)
    _write_volume(folder / "atlas.nii", 1 + (VOXELS[..., 1] > 0))
    config = {
        "mesh": {"file": "box.vtu"},
        "data": {"maps": "sub-*_maps.nii", "repeats": 2},
        "fpca": {"components": 2, "smoothing": "gcv"},
        "report": {"atlas": "atlas.nii"},
        "compare": COMPARE | {"nodewise": True, "alpha": 0.2},
    }
    return config, ["run", "compare"]


def task_with_confounds(folder, rng):
    _write_fmriprep(folder, rng)
    for run in folder.glob("sub-*/*/func/*_timeseries.tsv"):
        path = run.with_name(run.name.replace("desc-confounds_timeseries", "events"))
        _write_table(path, "onset duration trial_type", [(t, 16, "go") for t in range(10, 220, 40)])
    config = {"exclude": {"max_mean_fd": 0.3}, "fanova": {"fd_threshold": 0.6}}
    return {"mesh": ON_BOX["mesh"]} | config, ["fanova"]


FIRST = (volume, cortex, smooth, fanova, continuous, one_task_run)
SECOND = (fmriprep, scrubbing, windows, joined, cifti, maps, task_with_confounds)
STUDIES = {study.__name__: study for study in (*FIRST, *SECOND)}


def write_study(name, folder):
    """Write a study's inputs and study.yaml, and return the commands that it is for."""
    folder.mkdir(exist_ok=True)
    config, commands = STUDIES[name](folder, np.random.RandomState(0))
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    return commands


def run_study(name, folder):
    """Write a study, run its commands, and return the output folder."""
    for command in write_study(name, folder):
        fcpca(command, "-c", folder / "study.yaml", "-o", folder / "out", "--jobs", 1)
    return folder / "out"


def _directions(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _series(places, rng, frames=FRAMES):
    """Time series whose coupling to one signal varies along x and y, differently in each call."""
    coupling = 1 + places[..., :2] @ rng.normal(size=2) / np.abs(places).max()
    noise = rng.normal(size=(*coupling.shape, frames))
    return (500 + 10 * (coupling[..., None] * rng.normal(size=frames) + noise)).astype(np.float32)


def _write_box(folder):
    """A grid of cubes, each cut into the six tetrahedra along its diagonal."""
    shape = (5, 4, 4)
    points = np.indices(shape).reshape(3, -1).T * [5.5, 6.0, 6.0] - [11, 9, 9]
    corners = np.arange(len(points)).reshape(shape)[:-1, :-1, :-1].reshape(-1, 1)
    cells = np.vstack([corners + np.cumsum([0, *steps]) for steps in permutations([16, 4, 1])])
    meshio.write_points_cells(folder / "box.vtu", points, [("tetra", cells)], compression=None)


def _write_fmriprep(folder, rng, sessions=1):
    """Runs that hold some of each confound. Everyone jerks now and then, and sub-3 often."""
    _write_box(folder)
    _write_people(folder, rng)
    for n, session in product(range(PEOPLE), range(1, sessions + 1)):
        func = folder / f"sub-{n}/ses-{session}/func"
        func.mkdir(parents=True)
        steps = rng.normal(size=(LONG, 6)) * np.repeat([0.03, 0.0006], 3)
        steps[rng.choice(LONG, 30 if n == 3 else 4, replace=False), 0] += 0.9
        signals = rng.normal(size=(LONG, 5))
        columns = [
            steps.cumsum(axis=0),
            signals,
            np.r_[np.nan, np.abs(steps[1:]) @ np.repeat([1, 50], 3)],
            np.r_[np.nan, rng.normal(1.1, 0.17, LONG - 1)],
            np.cos(np.pi * (np.arange(LONG) + 0.5) / LONG),
            np.arange(LONG) == 0,
        ]
        header = (
            "trans_x trans_y trans_z rot_x rot_y rot_z csf white_matter global_signal "
            "a_comp_cor_00 a_comp_cor_01 framewise_displacement std_dvars cosine00 "
            "non_steady_state_outlier00"
        )
        name = f"sub-{n}_ses-{session}_task-rest"
        _write_table(
            func / f"{name}_desc-confounds_timeseries.tsv", header, np.column_stack(columns)
        )
        artefacts = rng.normal(0, 4, (*SHAPE, 6)) @ np.c_[signals, steps[:, 0]].T
        image = func / f"{name}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii"
        _write_volume(image, _series(VOXELS, rng, LONG) + artefacts)
        image.with_suffix(".json").write_text('{"RepetitionTime": 2}')


def _write_people(folder, rng):
    rows = [(f"sub-{n}", "ab"[n % 2], rng.randint(80, 130)) for n in range(PEOPLE)]
    _write_table(folder / "people.tsv", "participant_id arm iq", rows)


def _write_table(path, header, rows):
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in [header.split(), *rows]))


def _write_volume(path, values):
    image = nib.Nifti1Image(values.astype(np.float32), AFFINE)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 2
    image.to_filename(path)


def _write_gifti(path, structure, arrays):
    nib.GiftiImage(
        meta=nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=structure),
        darrays=[nib.gifti.GiftiDataArray(values, intent) for values, intent in arrays],
    ).to_filename(path)
