"""JSON descriptions of the outputs, as BIDS derivatives have them."""

from pathlib import Path
from typing import Any

from fcpca.pipeline.cache import Result
from fcpca.pipeline.config.schema import Config
from fcpca.pipeline.units import Unit
from fcpca.version import __version__

DATASET_DESCRIPTION = {
    "Name": "fcpca results",
    "BIDSVersion": "1.10.0",
    "DatasetType": "derivative",
    "GeneratedBy": [{"Name": "fcpca", "Version": __version__}],
}
UNITS_COLUMNS = {
    "unit": "One row of the data matrix: a run, a window of a run, or a ready-made map.",
    "source": "The unit's file, relative to the data folder.",
    "first_frame": "The window's first frame in its run, counted from 0.",
    "frames_used": "Frames left after censoring.",
    "dof": "Frames' worth of freedom left after regression and filtering.",
    "mean_fd": "Mean framewise displacement over all the unit's frames, in mm.",
    "coverage": "Share of the mesh's nodes that the unit observes.",
    "included": "Whether any seed's maps hold the unit. included_<seed> tells each seed's rows.",
    "reason": "Why the unit is left out, of all seeds or of some.",
}
VARIANCE_COLUMNS = {
    "component": "The component's name in the maps and in scores.tsv.",
    "smoothing": "The penalty's weight, lambda.",
    "edf": "Equivalent degrees of freedom of the smoother at that lambda.",
    "variance": "Variance of the scores, less what earlier components' scores explain.",
    "ratio": "That variance as a share of the maps' total.",
    "cumulative_ratio": "The sum of the ratios so far.",
    "length_scale": "(lambda * measure / nodes)^(1/4), in mm.",
    "stability": "Median absolute cosine between the components of two halves of the units.",
}


def columns(descriptions: dict[str, str]) -> dict[str, Any]:
    return {name: {"Description": text} for name, text in descriptions.items()}


def seed_sidecars(config: Config, name: str, units: list[Unit], fit: Result) -> dict[str, Any]:
    """The content of each sidecar in a seed's folder, by stem."""
    components = fit.facts["components"]
    shared: dict[str, Any] = {"RawSources": list(dict.fromkeys(unit.run.source for unit in units))}
    if config.seeds:
        settings = config.seeds[name].model_dump(exclude_none=True)
        for key in settings.keys() & {"mask", "atlas", "labels"}:
            settings[key] = Path(settings[key]).name
        shared["Seed"] = {"name": name, **settings}
    quantity = "Fisher z of the correlation with the seed" if config.seeds else "the given maps"
    return {
        "maps": {
            "Description": f"Units by nodes of mesh.vtu: {quantity}. NaN where unobserved.",
            "Rows": [unit.id for unit in units],
            **shared,
        },
        "mean": {"Description": f"The mean over units of {quantity}. NaN off the mesh.", **shared},
        "components": {
            "Description": f"Smooth principal components of {quantity}, of unit L2 norm.",
            "Components": [row["component"] for row in components],
            "Smoothing": [row["smoothing"] for row in components],
            "ExplainedVarianceRatio": [row["ratio"] for row in components],
            **shared,
        },
        "scores": columns(
            {"unit": UNITS_COLUMNS["unit"]}
            | {row["component"]: "The unit's score on this component." for row in components}
        ),
        "variance": columns(VARIANCE_COLUMNS),
    }
