"""The methods paragraph of `fcpca smooth`."""

import numpy as np

from fcpca.analyses.smooth.records import SmoothRecord
from fcpca.analyses.smooth.settings import SmoothSettings
from fcpca.errors import in_words

RULES: dict[object, str] = {
    "gcv": "chosen by generalised cross-validation",
    "cv": "chosen by five-fold cross-validation",
}


def methods(settings: SmoothSettings, record: SmoothRecord) -> list[str]:
    """The sentences on the model, and on the tests that the fit's record says were run."""
    return [*_model(settings, record), *_errors(record)]


def _model(settings: SmoothSettings, record: SmoothRecord) -> list[str]:
    summary, names = record.summary, settings.covariates or []
    covariates = f" and the covariate{'s' * (len(names) > 1)} {in_words(names)}" * bool(names)
    terms = [name for name, value in settings.pde or () if value is not None]
    penalty = (
        f"the misfit of a partial differential equation with given {in_words(terms)}"
        if terms
        else "the Laplacian"
    )
    conditions = in_words(sorted({own.type.capitalize() for own in settings.boundary or []}))
    sentences = [
        f"{summary.observations:,} {settings.family} observations were modelled by a "
        f"field{covariates}, penalising {penalty} (Sangalli, 2021; Arnone et al., 2023), with "
        f"{'linear' if settings.order == 1 else 'quadratic'} finite elements"
        f"{' (finite volumes in structures of voxels)' * record.has_voxels} and "
        f"{conditions or 'zero-flux'} boundary conditions."
    ]
    if settings.region:
        sentences.append(f"Each observation was the {settings.areal or 'mean'} over a region.")
    if settings.time_end or np.ndim(settings.times or []) == 2:
        sentences.append("Each observation was a mean over an interval of time.")
    if "transport" in terms:
        sentences.append(
            "Transport was stabilised by streamline upwinding wherever a cell's Péclet number "
            "exceeded 1 (Brooks and Hughes, 1982)."
        )
    sentences.append(
        f"The smoothing parameter was {RULES.get(settings.smoothing, 'fixed')} (λ = "
        f"{summary.smoothing:.3g}), giving {summary.edf:.1f} equivalent degrees of freedom."
    )
    if summary.time_smoothing:
        sentences.append(
            f"The penalty in time was {settings.model or 'separable'} (λ = "
            f"{summary.time_smoothing:.3g})."
        )
    return sentences


def _errors(record: SmoothRecord) -> list[str]:
    sentences = []
    if record.is_overdispersed:
        sentences.append(
            "The responses were over-dispersed, so the model's variances were multiplied by "
            f"Pearson's estimate of the dispersion ({record.summary.sigma2:.3g})."
        )
    if tested := [row for row in record.coefficients if np.isfinite(row.p_value)]:
        dofs = sorted({round(row.dof, 1) for row in tested if row.dof})
        span = " to ".join(f"{dof:g}" for dof in dict.fromkeys(dofs[:1] + dofs[-1:]))
        tests = f"Wald t tests ({span} degrees of freedom)" if dofs else "Wald z tests"
        sentences.append(
            f"Coefficients were tested by two-sided {tests}, not corrected for their number, with "
            f"standard errors that {_assumptions(record, len(tested))}."
        )
    sentences += [
        f"The test of {row.covariate} was {row.errors.replace(':', ', because')}."
        for row in record.coefficients
        if row.errors.startswith("withheld")
    ]
    noise = "allow for spatially correlated" if record.has_smooth_noise else "assume independent"
    return [*sentences, f"The field's standard errors {noise} noise."]


def _assumptions(record: SmoothRecord, tested: int) -> str:
    """What the standard errors of the `tested` coefficients do."""
    if not record.is_robust:
        checked = ", which checks of the residuals did not contradict" * record.is_checked
        return f"assume independent noise{checked}"
    whites = "allow for unequal variances (White's HC3)"
    if len(record.whites) == tested:
        return whites
    return (
        "allow for correlated noise and unequal variances, estimated from low-frequency cosine "
        "transforms of the residuals' scores (Müller, 2007)"
    ) + (f". For {in_words(record.whites)} they only {whites}" if record.whites else "")
