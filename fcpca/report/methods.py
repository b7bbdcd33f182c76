"""The methods paragraph, written from what was configured and what was found."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fcpca.imaging import confounds
from fcpca.version import __version__

Settings = Mapping[str, Any]

OPENING = f"Data were analysed with fcpca {__version__}."
REFERENCES = {
    "Arnone et al., 2023": (
        "Arnone E, Negri L, Panzica F, Sangalli LM (2023). Analyzing data in complicated 3D "
        "domains: smoothing, semiparametric regression, and functional principal component "
        "analysis. MOX Report 108/2023, Politecnico di Milano."
    ),
    "Sangalli, 2021": (
        "Sangalli LM (2021). Spatial regression with partial differential equation regularization. "
        "MOX Report 32/2021, Politecnico di Milano."
    ),
    "Álvarez-Liébana and Ruiz-Medina, 2017": (
        "Álvarez-Liébana J, Ruiz-Medina MD (2017). The effect of the spatial domain in FANOVA "
        "models with ARH(1) error term. Statistics and Its Interface 10, 607–628."
    ),
    "Consagra et al., 2023": (
        "Consagra W, Cole M, Qiu X, Zhang Z (2023). Continuous and atlas-free analysis of brain "
        "structural connectivity."
    ),
}
STRATEGIES = {
    "simple": "24 motion parameters, the white-matter and CSF signals, and any cosine drift terms",
    "scrubbing": (
        "24 motion parameters, the white-matter and CSF signals with their derivatives and "
        "squares, and any cosine drift terms"
    ),
    "compcor": "24 motion parameters, the anatomical CompCor components and any cosine drift terms",
}


def pca_methods(
    config: Settings, mesh: Settings, run: Settings, fits: Mapping[str, Settings], n_units: int
) -> tuple[str, list[str]]:
    """The paragraph and its references. `run` and `fits` hold the facts of one run and each fit."""
    sentences = [
        OPENING,
        mesh_sentence(config["mesh"], mesh),
    ]
    what = "runs" if "seeds" in config else "maps"
    if "grid" in run:
        sentences.append(f"The {what} were sampled at its nodes by trilinear interpolation.")
    else:
        sentences.append(f"The {what} were taken at its vertices.")
    if "seeds" in config:
        sentences += [*_denoising(run), _connectivity(config), _exclusion(config["exclude"])]
    counts = {fit["units"] for fit in fits.values()}
    used = f"{min(counts)}" if len(counts) == 1 else f"{min(counts)} to {max(counts)}"
    sentences.append(
        f"{used} of {n_units} maps{' per seed' * (len(fits) > 1)} were centred and decomposed into "
        f"{config['fpca']['components']} smooth principal components by functional PCA with a "
        "Laplacian roughness penalty, discretised by linear finite elements (Sangalli, 2021; "
        "Arnone et al., 2023)."
    )
    if any(fit["has_gaps"] for fit in fits.values()):
        sentences.append("Where a map lacked some nodes, the fit used its observed nodes only.")
    sentences.append(_smoothing(config["fpca"]["smoothing"], fits))
    return with_references(sentences)


def with_references(sentences: Sequence[str]) -> tuple[str, list[str]]:
    paragraph = " ".join(sentences)
    return paragraph, [entry for citation, entry in REFERENCES.items() if citation in paragraph]


def mesh_sentence(settings: Settings, facts: Settings) -> str:
    templates = {
        "mni152": "the grey matter of the ICBM152 2009a template",
        "fsaverage5": "the fsaverage5 mid-thickness surfaces",
    }
    if "template" in settings:
        origin = f"of {templates[settings['template']]}"
    elif "image" in settings:
        origin = f"built from {Path(settings['image']).name}"
    else:
        origin = f"read from {in_words([Path(file).name for file in settings['file']])}"
    return (
        f"The domain was a mesh {origin} ({facts['summary']}; median edge "
        f"{facts['median_edge']:.2g} mm)."
    )


def in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _denoising(run: Settings) -> list[str]:
    settings = run["denoise"]
    if settings is None:
        return ["No further denoising was applied."]
    sentences, steps = [], ["linearly detrended"] * settings["detrend"]
    high, low = settings["high_pass"], settings["low_pass"]
    if high or low:
        band = (
            f"band-pass filtered at {high:g}–{low:g}"
            if high and low
            else f"{'high' if high else 'low'}-pass filtered at {high or low:g}"
        )
        steps.append(f"{band} Hz (zero-phase Butterworth, order 5; TR {run['filter_tr']:g} s)")
    if run["regressors"] and not run["is_plain_table"]:
        sentences.append("Frames flagged as non-steady-state were dropped.")
    if settings["strategy"] == "scrubbing":
        sentences.append(
            f"Frames with framewise displacement above {confounds.FD_LIMIT} mm or standardised "
            f"DVARS (where given) above {confounds.DVARS_LIMIT} were censored, as were stretches "
            f"of under {confounds.SHORTEST_STRETCH} frames between them."
        )
    if steps:
        sentences.append(
            f"Time series{' and confounds' * bool(run['regressors'])} were {in_words(steps)}."
        )
    if run["is_plain_table"]:
        sentences.append("The columns of each run's confounds table were regressed out.")
    elif run["regressors"]:
        sentences.append(f"The confounds regressed out were {STRATEGIES[settings['strategy']]}.")
    else:
        sentences.append("No confounds were regressed out.")
    return sentences


def _connectivity(config: Settings) -> str:
    unit = "run"
    if window := config["data"].get("window"):
        unit = f"window of {window['length']} frames (step {window.get('step', window['length'])})"
    seeds = [f"{name} ({_seed(seed)})" for name, seed in config["seeds"].items()]
    return (
        f"For each {unit}, the mean series of the seed{'s' * (len(seeds) > 1)} {in_words(seeds)} "
        "was correlated with every node's, and the correlations were Fisher-transformed."
    )


def _seed(seed: Settings) -> str:
    if "center" in seed:
        return (
            f"a sphere of radius {seed['radius']:g} mm at "
            f"{', '.join(f'{at:g}' for at in seed['center'])}"
        )
    if "mask" in seed:
        return f"the mask {Path(seed['mask']).name}"
    return f"{in_words(seed['region'])} in {Path(seed['atlas']).name}"


def _exclusion(settings: Settings) -> str:
    return (
        f"A map was excluded if it had under {settings['min_frames']} frames, under "
        f"{settings['min_dof']:g} degrees of freedom, or data at under "
        f"{settings['min_seed_coverage']:.0%} of the seed's nodes."
    )


def _smoothing(rule: object, fits: Mapping[str, Settings]) -> str:
    chosen = [
        f"{name}: " * (len(fits) > 1)
        + "λ = "
        + ", ".join(f"{row['smoothing']:.3g}" for row in fit["components"])
        for name, fit in fits.items()
    ]
    first = next(iter(fits.values()))
    if rule == "cv":
        across = "subjects" if first["by_subject"] else "maps"
        how = f"chosen by {first['folds']}-fold cross-validation across {across}"
        if not all(curve for fit in fits.values() for curve in fit["curves"]):
            how += " where the maps sufficed, and else set to a length scale of two node spacings"
    else:
        how = "chosen by generalised cross-validation" if rule == "gcv" else "fixed"
    return f"Each component's smoothing parameter was {how} ({'; '.join(chosen)})."
