"""What a user can see of the installed fcpca and of its output, as data that JSON can hold."""

import csv
import inspect
import json
import re

import meshio
import nibabel as nib
import numpy as np
from scipy.spatial import Delaunay

import fcpca
from tests.support.toy import fcpca as run

SAMPLE = 8  # values kept of each column or array
# A later release may word these differently, so only their presence is kept.
PROSE = {"Description", "VerdictReasons", "GeneratedBy", "reason", "withheld"}


def commands():
    """The options of each command, from its help."""
    names = re.findall(r"^  (\w+)", run("--help").stdout.partition("Commands:")[2], re.M)
    helps = {"": run("--help").stdout} | {name: run(name, "--help").stdout for name in names}
    return {
        name: re.findall(r"(?:^  |(?<=\w, ))(--?[\w-]+)", text.partition("Options:")[2], re.M)
        for name, text in helps.items()
    }


def config_keys():
    """Each dotted key of `fcpca schema`, with the words that it takes and its default."""
    schema, keys = json.loads(run("schema").stdout), {}

    def visit(node, key):
        facts = keys.setdefault(key, [])
        facts += node.get("enum", [node["const"]] if "const" in node else [])
        if node.get("default") is not None and not isinstance(node["default"], dict):
            facts.append({"default": node["default"]})
        if "$ref" in node:
            visit(schema["$defs"][node["$ref"].rpartition("/")[2]], key)
        inner = [node.get("items"), node.get("additionalProperties")]
        for child in [*node.get("anyOf", []), *node.get("oneOf", []), *inner]:
            if isinstance(child, dict):
                visit(child, key)
        for name, child in node.get("properties", {}).items():
            visit(child, f"{key}.{name}".lstrip("."))

    visit(schema, "")
    return keys


def parameters(function):
    """[name, kind, default] of each parameter. A required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def results():
    """One result of each public model, on simulated data."""
    rng = np.random.RandomState(0)
    points = np.mgrid[0:1:7j, 0:1:7j].reshape(2, -1).T + rng.uniform(-0.02, 0.02, (49, 2))
    mesh, wave = fcpca.Mesh(points, Delaunay(points).simplices), np.cos(np.pi * points[:, 0])
    task, age = np.arange(40) // 5 % 2, rng.normal(size=49)
    frames = np.outer(task, wave) + rng.normal(0, 0.5, (40, 49))
    ends = rng.normal(size=(6, 200, 2, 3)) + rng.normal(size=(6, 1, 2, 3))
    ends /= np.linalg.norm(ends, axis=-1, keepdims=True)
    subjects = list(zip(rng.randint(2, size=(6, 200, 2)), ends, strict=True))
    return {
        "Mesh": mesh,
        "SmoothPCA": fcpca.SmoothPCA(mesh, n_components=1).fit(frames),
        "smooth": fcpca.smooth(mesh, frames[5] + 2 * age, covariates=age),
        "smooth_time": fcpca.smooth_time(mesh, frames[3:7], np.arange(4), "separable", 0.01, 0.1),
        "fanova": fcpca.fanova(mesh, frames, np.c_[task, np.ones(40)], [1, 0]),
        "ContinuousPCA": fcpca.ContinuousPCA(2, n_basis=20, bandwidth=0.02).fit(subjects),
        "compare": fcpca.compare(frames[:, 20:23], task),
    }


def folder(out):
    """A sample of each column or array, by the name of the output file."""
    files = (path.relative_to(out) for path in sorted(out.rglob("*")) if path.is_file())
    return {
        name.as_posix(): {
            key: [] if key in PROSE else sample(values)
            for key, values in _contents(out / name).items()
        }
        for name in files
        if name.parts[0] != "work" and ".fcpca" not in name.parts
    }


def sample(values):
    """A few of the values, evenly spread, to seven digits. None stands for NaN."""
    flat = np.ravel(values)
    kept = flat[np.linspace(0, flat.size - 1, min(flat.size, SAMPLE)).astype(int)]
    return [_number_or_text(value) for value in kept]


def _number_or_text(value):
    try:
        return float(f"{float(value):.7g}") if np.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return str(value)


def _contents(path):
    if path.suffix == ".tsv":
        with path.open(newline="", encoding="utf-8") as file:
            return {name: rest for name, *rest in zip(*csv.reader(file, "excel-tab"), strict=True)}
    if path.name == "provenance.json":  # its values tell of the machine
        return dict.fromkeys(json.loads(path.read_text()), ())
    if path.suffix == ".json":
        return {key: list(_leaves(value)) for key, value in json.loads(path.read_text()).items()}
    if path.suffix == ".vtu":
        return meshio.read(path).point_data
    if path.suffix == ".npy":
        return {"values": np.load(path)}
    if path.name.endswith(".func.gii"):
        return {"values": nib.load(path).agg_data()}
    if path.name.endswith((".nii", ".nii.gz")):
        values = nib.load(path).get_fdata()
        return {"shape": values.shape, "values": values[np.isfinite(values)]}
    return {}


def _leaves(value):
    """The numbers and words at any depth of a JSON value."""
    if isinstance(value, dict):
        value = [inner for key, inner in value.items() if key not in PROSE]
    if isinstance(value, list):
        for inner in value:
            yield from _leaves(inner)
    else:
        yield str(value)
