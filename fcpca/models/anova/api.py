"""`fanova`, and the fit and tests that it shares with the command."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from fcpca.arguments import checked, finite_matrix, matrix, unmasked
from fcpca.errors import InputError, about, listing, warn
from fcpca.fem.compound import AnyMesh, require_mesh
from fcpca.models.anova.fit import FanovaOptions, Frames, check_design, fit_effects
from fcpca.models.anova.fixed import fixed_effects_tests
from fcpca.models.anova.hypothesis import Hypothesis
from fcpca.models.anova.result import Effects, FanovaResult, Outcome
from fcpca.models.anova.subjects import mean_effects, random_effects_test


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
    check_design(design, len(data))
    run = _frame_labels("runs", runs, len(data))
    person = _frame_labels("subjects", subjects, len(data))
    follows = np.r_[False, (run[1:] == run[:-1]) & (person[1:] == person[:-1])]
    frames = Frames(data, design, follows, np.arange(design.shape[1]))
    if contrast is None:
        contrast = _default_contrast(design, follows)
    hypothesis = _checked_hypothesis(contrast, null, design.shape[1], len(mesh.points))
    known = None if covariance is None else _checked_covariance(covariance, len(data), basis)

    labels = list(dict.fromkeys(person.tolist()))
    if known is not None and len(labels) > 1:
        raise InputError("A known covariance is for one subject. Leave out covariance or subjects.")

    def frames_of(label: object) -> Frames:
        return _own(frames, person == label) if len(labels) > 1 else frames

    effects, (outcome,) = fit_and_test(mesh, labels, frames_of, [hypothesis], options, known)
    estimates = {field.name: getattr(effects, field.name) for field in fields(Effects)}
    return FanovaResult(**estimates, **vars(outcome))


def fit_and_test(
    mesh: AnyMesh,
    subjects: Sequence[Hashable],
    frames_of: Callable[[Hashable], Frames],
    hypotheses: Sequence[Hypothesis],
    options: FanovaOptions,
    covariances: np.ndarray | None = None,
) -> tuple[Effects, list[Outcome]]:
    """The effects, and each hypothesis's outcome: in one subject, or else across the subjects.

    Only one subject's frames are in memory at a time.
    """
    if len(subjects) == 1:
        fit = fit_effects(mesh, frames_of(subjects[0]), options, covariances)
        return fit.effects, fixed_effects_tests(fit, hypotheses, options, covariances)
    people, outcomes = {}, []
    for subject in subjects:
        with about(f"subject {subject}"):
            people[subject] = fit_effects(mesh, frames_of(subject), options).effects
    for hypothesis in hypotheses:
        with about(hypothesis.name):
            outcomes.append(random_effects_test(mesh, list(people.values()), hypothesis, options))
        if lacking := [name for name, own in people.items() if not own.has(hypothesis.involves)]:
            warn(
                f"The test of {hypothesis.name} leaves out the subjects who lack one of its "
                f"conditions: {listing(lacking)}."
            )
    return mean_effects(list(people.values())), outcomes


def _own(frames: Frames, rows: np.ndarray) -> Frames:
    """Some of the frames, with the columns of the design that aren't zero in them."""
    columns = frames.design[rows].any(axis=0)
    if not columns.any():
        raise InputError("the design is zero in all of their frames. Give them a constant.")
    design = frames.design[np.ix_(rows, columns)]
    check_design(design, len(design), np.flatnonzero(columns).tolist())
    effects = np.where(columns, columns.cumsum() - 1, -1)
    return Frames(frames.values[rows], design, frames.follows[rows], effects)


def _frame_labels(name: str, labels: ArrayLike | None, n_frames: int) -> np.ndarray:
    """(frames,) labels, all alike by default."""
    array = np.zeros(n_frames, int) if labels is None else unmasked(name, labels)
    if array.shape != (n_frames,) or any(label is None or label != label for label in array):
        raise InputError(f"{name} needs one label for each of the {n_frames} frames, none missing.")
    return array


def _default_contrast(design: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """That all effects but the runs' constants are equal (equation 17), or the only one is zero."""
    changes = np.abs(np.diff(design, axis=0)) > 1e-9 * np.abs(design).max(axis=0)
    within_runs = changes[follows[1:]].any(axis=0)
    # If each condition has a run of its own, nothing changes within runs.
    effects = np.eye(design.shape[1])[within_runs if within_runs.any() else changes.any(axis=0)]
    rows = effects[:1] - effects[1:] if len(effects) > 1 else effects
    baseline = np.linalg.lstsq(design, np.ones(len(design)))[0]
    has_baseline = np.allclose(design @ baseline, 1)
    if not len(rows) or (not has_baseline and len(effects) == 1):
        raise InputError("The design needs an effect and a constant. Or give a contrast.")
    if has_baseline and np.abs(rows @ baseline).max() > 1e-7 * np.abs(baseline).max():
        raise InputError(
            "Some of the design's columns add up to a constant, so testing that all effects are "
            "equal would compare the others with the baseline. Give a contrast."
        )
    return rows


def _checked_hypothesis(
    contrast: ArrayLike, null: ArrayLike | None, p: int, n_nodes: int
) -> Hypothesis:
    """A contrast of p effects, and its null as a number, a map, or a map for each row."""
    rows = np.atleast_2d(checked("contrast", contrast, (p,), ("r", p), ("directions", "r", p)))
    r, ranks = rows.shape[-2], np.linalg.matrix_rank(rows)
    if not (np.isin(ranks, (0, r)).all() and ranks.any()):
        raise InputError("The contrast's rows must be linearly independent, and not zero.")
    if null is None:
        return Hypothesis(rows.astype(float))
    shapes = [(), (r, 1), (r, n_nodes)]
    if r == 1:
        shapes.append((n_nodes,))
    maps = checked("null", null, *shapes, missing=True)
    return Hypothesis(rows.astype(float), np.broadcast_to(maps.astype(float), (r, n_nodes)))


def _checked_covariance(covariance: ArrayLike, n_frames: int, basis: str) -> np.ndarray:
    """(K, frames, frames) covariances of the directions of a Laplacian basis."""
    if basis == "covariance":
        raise InputError("A known covariance needs basis='dirichlet' or 'neumann'.")
    array = checked("covariance", covariance, ("K", n_frames, n_frames))
    if not np.allclose(array, array.mT, atol=0) or not np.linalg.eigvalsh(array).min() > 0:
        raise InputError("Each covariance must be symmetric and positive definite.")
    return array
