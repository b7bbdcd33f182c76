"""`fanova`."""

from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from fcpca.errors import InputError, about
from fcpca.fem.compound import AnyMesh
from fcpca.models.anova import arguments
from fcpca.models.anova.fit import FanovaOptions, Frames, fit_effects
from fcpca.models.anova.fixed import fixed_effects_tests
from fcpca.models.anova.result import Effects, FanovaResult
from fcpca.models.anova.subjects import mean_effects, random_effects_test
from fcpca.models.checks import finite_matrix, matrix, require_mesh


def fanova(
    mesh: AnyMesh,
    values: ArrayLike,
    design: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    basis: str = "covariance",
    truncation: float = 0.95,
    remainder: bool = True,
    covariance: ArrayLike | None = None,
    n_projections: int = 64,
    random_state: int = 0,
    null: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
) -> FanovaResult:
    """Fit Y(t) = X(t) β + ε(t) with ε(t) = ρ ε(t − 1) + ν(t), where Y, β and ε are maps on a mesh.

    Parameters
    ----------
    values : (frames, nodes)
    design : (frames, p)
        Of full rank, with its own intercept.
    contrast : (r, p), (p,) or (K, r, p)
        The null hypothesis is that contrast · β equals `null` everywhere. By default it is that
        all effects but the constants are equal, or that the only such effect is zero; so give a
        contrast if the design holds drifts or confounds. (K, r, p) is the paper's operator: a
        matrix for each of the first K directions of a Laplacian basis, and zero beyond them.
    runs : (frames,), optional
        Each frame's run. Errors are independent wherever the label changes.
    basis
        The directions in which ρ is estimated: the eigenfunctions of the residual "covariance",
        or those of the Laplacian with "dirichlet" or "neumann" conditions.
    truncation
        The number of directions; or, if below 1, the share of residual variance that they hold.
    remainder
        Fit what the directions leave with one pooled ρ. If False it is dropped from the effect
        maps, as in the paper. The tests never drop it.
    covariance : (K, frames, frames), optional
        The errors' covariance in each of the first K directions of a Laplacian basis, if known.
        It replaces `truncation`, and `p_value` then comes from the paper's χ². `z` ignores it.
    n_projections, random_state
        The random fields on which the contrast is tested. The seed also draws `p_fwe`'s null.
    null : (r, nodes), (r, 1), (nodes,) or a number, optional
        The paper's C, in the unit of contrast · β. By default zero. For an operator, only its
        part along the directions with a matrix that is not zero counts.
    subjects : (frames,), optional
        Each frame's person. Each is then fitted alone, on the columns that aren't zero for them;
        `beta` is their mean, and the contrast is tested across people, as a random effect.
    """
    require_mesh(mesh)
    options = FanovaOptions(basis, truncation, remainder, n_projections, random_state)
    data, design = matrix("values", values, len(mesh.points)), finite_matrix("design", design)
    arguments.check_design(design, len(data))
    run = arguments.frame_labels("runs", runs, len(data))
    person = arguments.frame_labels("subjects", subjects, len(data))
    follows = np.r_[False, (run[1:] == run[:-1]) & (person[1:] == person[:-1])]
    frames = Frames(data, design, follows, np.arange(design.shape[1]))
    if contrast is None:
        contrast = arguments.default_contrast(design, follows)
    hypothesis = arguments.checked_hypothesis(contrast, null, design.shape[1], len(mesh.points))
    known = (
        None if covariance is None else arguments.checked_covariance(covariance, len(data), basis)
    )

    if (person == person[0]).all():
        fit = fit_effects(mesh, frames, options, known)
        effects, (outcome,) = fit.effects, fixed_effects_tests(fit, [hypothesis], options, known)
    elif known is not None:
        raise InputError("A known covariance is for one subject. Leave out covariance or subjects.")
    else:
        people = []
        for label in dict.fromkeys(person.tolist()):
            with about(f"Subject {label}"):
                people.append(fit_effects(mesh, _own(frames, person == label), options).effects)
        effects = mean_effects(people)
        outcome = random_effects_test(mesh, people, hypothesis, options)
    estimates = {field.name: getattr(effects, field.name) for field in fields(Effects)}
    return FanovaResult(**estimates, **vars(outcome))


def _own(frames: Frames, rows: np.ndarray) -> Frames:
    """Some of the frames, with the columns of the design that aren't zero in them."""
    columns = frames.design[rows].any(axis=0)
    if not columns.any():
        raise InputError("the design is zero in all of their frames. Give them a constant.")
    design = frames.design[np.ix_(rows, columns)]
    arguments.check_design(design, len(design), np.flatnonzero(columns).tolist())
    effects = np.where(columns, columns.cumsum() - 1, -1)
    return Frames(frames.values[rows], design, frames.follows[rows], effects)
