"""Design matrices of task runs, and contrasts written with their columns' names."""

import ast
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fcpca.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class RunDesign:
    shared: dict[str, np.ndarray]  # effects that all runs have in common, each (frames,)
    own: dict[str, np.ndarray]  # the run's drifts, confounds and constant


def event_regressors(
    events: Mapping[str, np.ndarray], frame_times: np.ndarray, hrf: str
) -> dict[str, np.ndarray]:
    """Each trial_type convolved with the HRF, by nilearn. Times are in seconds."""
    from nilearn.glm.first_level import compute_regressor  # slow to import

    regressors = {}
    for name in np.unique(events["trial_type"]):
        trials = np.array(
            [
                events[key][events["trial_type"] == name]
                for key in ("onset", "duration", "modulation")
            ]
        )
        with warnings.catch_warnings(action="ignore"):
            regressors[str(name)] = compute_regressor(trials, hrf, frame_times)[0][:, 0]
    return regressors


def drift_regressors(
    frame_times: np.ndarray, model: str, high_pass: float, order: int
) -> dict[str, np.ndarray]:
    """nilearn's drift terms and constant."""
    from nilearn.glm.first_level import make_first_level_design_matrix

    with warnings.catch_warnings(action="ignore"):
        matrix = make_first_level_design_matrix(
            frame_times,
            drift_model=None if model == "none" else model,
            high_pass=high_pass,
            drift_order=order,
        )
    return {name: matrix[name].to_numpy() for name in matrix}


def stack_runs(runs: Mapping[str, RunDesign]) -> tuple[np.ndarray, list[str], int]:
    """One (frames, p) design, its columns' names, and how many of them, the first, are shared.

    A run's own columns that repeat others of its own are dropped: they change no effect.
    """
    shared = list(dict.fromkeys(name for run in runs.values() for name in run.shared))
    names, left, right = list(shared), [], []
    for run_id, run in runs.items():
        n_frames = len(next(iter(run.shared.values())))
        left.append(np.column_stack([run.shared.get(name, np.zeros(n_frames)) for name in shared]))
        own = _independent(run.own)
        right.append(np.reshape(list(own.values()), (len(own), n_frames)).T)
        names += [f"{run_id}: {name}" for name in own]
    return np.hstack([np.vstack(left), linalg.block_diag(*right)]), names, len(shared)


def _independent(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    kept: dict[str, np.ndarray] = {}
    span: list[np.ndarray] = []
    for name, column in columns.items():
        rest = column
        for _ in range(2 if span else 0):
            rest = rest - (np.array(span) @ rest) @ span
        if np.linalg.norm(rest) > 1e-5 * np.linalg.norm(column):
            kept[name] = column
            span.append(rest / np.linalg.norm(rest))
    return kept


def contrast_weights(expression: str, conditions: Sequence[str]) -> np.ndarray:
    """The weight of each condition in a sum such as "face - (house + chair) / 2"."""
    longest_first = sorted(conditions, key=len, reverse=True)
    pattern = r"(?<![\w.])(" + "|".join(map(re.escape, longest_first)) + r")(?![\w.])"
    # Names may hold spaces or dashes, so they become placeholders before parsing.
    text = re.sub(pattern, lambda match: f" _{conditions.index(match[1])} ", expression)

    def value(node: ast.AST) -> np.ndarray:
        """The conditions' weights, and last a plain number."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.r_[np.zeros(len(conditions)), number]
            case ast.Name(id=name) if re.fullmatch(r"_\d+", name):
                return np.eye(len(conditions) + 1)[int(name[1:])]
            case ast.Name(id=name):
                raise InputError(f"unknown condition '{name}'. {suggestion(name, conditions)}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=operator, right=right):
                a, b = value(left), value(right)
                if isinstance(operator, ast.Add | ast.Sub):
                    return a + b if isinstance(operator, ast.Add) else a - b
                if isinstance(operator, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                    return a * b[-1] if a[:-1].any() else b * a[-1]
                if isinstance(operator, ast.Div) and b[-1] and not b[:-1].any():
                    return a / b[-1]
        raise SyntaxError

    try:
        weights = value(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, IndexError):
        weights = np.ones(1)
    if weights[-1] or not weights.any():
        raise InputError(
            f"'{expression}' is not a weighted sum of the conditions {listing(conditions, 20)}."
        )
    return weights[:-1]
