"""The penalised solve for a field in space and time, in Kronecker form.

Coefficients Θ are (k, N): k functions of time by N of space. The problem is to minimise

    Σ w ∘ (z − Φ Θ Ψᵀ)²  +  λ ‖S Θ R1ᵀ + T Θ R0 − U‖² in R0⁻¹  +  trace(Θᵀ E Θ R0).

A field without time has k = 1. Small problems go to the direct solver whole. Large ones use
conjugate gradients, preconditioned by one spatial system for each of k modes in time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from fcpca.errors import InputError
from fcpca.fem.solver import PenalisedSystem

# The direct solver's work grows as k³ times a spatial factorisation's.
DIRECT_UP_TO = 12_000
TOLERANCE, MAX_ITERATIONS = 1e-9, 2000
# Modes whose blocks are within this factor of each other share a factorisation.
BLOCK_RESOLUTION = 2.0


@dataclass(frozen=True)
class SpaceTerms:
    basis: sparse.csr_array  # Ψ, (n, N)
    operator: sparse.csr_array  # R1
    mass: sparse.csr_array  # R0

    def mass_solve(self, rows: np.ndarray) -> np.ndarray:
        return self._mass_factor.solve(rows.reshape(-1, rows.shape[-1]).T).T.reshape(rows.shape)

    @cached_property
    def _mass_factor(self) -> "sparse.linalg.SuperLU":
        return splu(
            self.mass.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def data_block(self, weights: np.ndarray) -> sparse.csr_array:
        return _symmetric(self.basis.T @ sparse.diags_array(weights) @ self.basis)


@dataclass(frozen=True)
class TimeTerms:
    basis: np.ndarray  # Φ, (m, k)
    steady: np.ndarray  # S
    rate: np.ndarray  # T
    curvature: np.ndarray  # E


class SpaceTimeSystem:
    """The normal equations at one λ and one set of (m, n) weights.

    `earlier`, a system of the same problem, lends its symbolic analysis.
    """

    def __init__(
        self,
        space: SpaceTerms,
        time: TimeTerms,
        weights: np.ndarray,
        smoothing: float,
        earlier: "SpaceTimeSystem | None" = None,
    ) -> None:
        self.space, self.time, self.weights, self.smoothing = space, time, weights, smoothing
        k, n_unknowns = len(time.steady), space.mass.shape[0]
        self.is_direct = k == 1 or k * n_unknowns <= DIRECT_UP_TO
        self._like: PenalisedSystem | None = earlier._like if earlier else None
        if self.is_direct:
            self._whole = self._like = self._whole_system()
        else:
            self._modes, self._blocks = self._preconditioner()

    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        """(..., k, N) to (..., m, n)."""
        return _times(self.time.basis @ coefficients, self.space.basis.T)

    def load(self, values: np.ndarray) -> np.ndarray:
        """The right-hand sides of (..., m, n) data."""
        return self.time.basis.T @ _times(self.weights * values, self.space.basis)

    def penalty(self, coefficients: np.ndarray, forcing: np.ndarray) -> float:
        misfit = self._misfit(coefficients) - forcing
        rough = self.smoothing * np.vdot(misfit, self.space.mass_solve(misfit))
        return float(
            rough + np.vdot(coefficients, self.time.curvature @ coefficients @ self.space.mass)
        )

    def solve(self, loads: np.ndarray, forcing: np.ndarray | None = None) -> np.ndarray:
        """(r, k, N) coefficients for as many loads. The (k, N) `forcing` U joins the first."""
        if self.is_direct:
            flat_forcing = None if forcing is None else forcing.ravel()
            return self._whole.solve(
                self.smoothing, loads.reshape(len(loads), -1), flat_forcing
            ).reshape(loads.shape)
        if forcing is not None:
            loads = loads.copy()
            loads[0] += self._pull(forcing)
        batches = np.array_split(loads, min(len(loads), loads.size // 5_000_000 + 1))
        return np.concatenate([self._conjugate_gradients(batch) for batch in batches])

    def _whole_system(self) -> PenalisedSystem:
        space, time = self.space, self.time
        design = _kron(time.basis, space.basis)
        data = design.T @ sparse.diags_array(self.weights.ravel()) @ design
        return PenalisedSystem(
            _symmetric(data + _kron(time.curvature, space.mass)),
            _kron(time.steady, space.operator) + _kron(time.rate, space.mass),
            _kron(np.eye(len(time.steady)), space.mass),
            like=self._like,
        )

    def _misfit(self, coefficients: np.ndarray) -> np.ndarray:
        space, time = self.space, self.time
        misfit = _times(time.steady @ coefficients, space.operator.T)
        return misfit + _times(time.rate @ coefficients, space.mass) if time.rate.any() else misfit

    def _pull(self, misfit: np.ndarray) -> np.ndarray:
        """Half the gradient of the first penalty, given its misfit."""
        space, time = self.space, self.time
        pull = (
            time.steady.T @ _times(space.mass_solve(misfit), space.operator) + time.rate.T @ misfit
        )
        return self.smoothing * pull

    def _apply(self, coefficients: np.ndarray) -> np.ndarray:
        curvature = _times(self.time.curvature @ coefficients, self.space.mass)
        return (
            self.load(self.evaluate(coefficients))
            + self._pull(self._misfit(coefficients))
            + curvature
        )

    def _preconditioner(self) -> tuple[np.ndarray, list[tuple[np.ndarray, PenalisedSystem]]]:
        """Modes in time that nearly decouple the system, and a spatial system for each group.

        They would decouple it exactly if the data's block were a multiple of R0.
        """
        space, time = self.space, self.time
        by_time = self.weights.sum(axis=1)
        data = space.data_block(self.weights.sum(axis=0) / by_time.sum())
        in_data = time.basis.T * by_time @ time.basis
        density = data.sum() / space.mass.sum()
        in_mass = time.curvature + self.smoothing * time.rate.T @ time.rate
        modes = linalg.eigh(density * in_data + in_mass, time.steady.T @ time.steady)[1]
        shares = np.array(
            [
                np.einsum("ij,ij->j", modes, matrix @ modes)
                for matrix in (density * in_data, in_mass)
            ]
        )
        shares = np.maximum(shares, [[1e-2], [1e-3]] * shares.sum(axis=0))
        levels = BLOCK_RESOLUTION ** np.rint(np.log(shares) / np.log(BLOCK_RESOLUTION))
        distinct, group = np.unique(levels, axis=1, return_inverse=True)
        blocks = []
        for number, (of_data, of_mass) in enumerate(distinct.T):
            block = of_data / density * data + of_mass * space.mass
            self._like = PenalisedSystem(
                _symmetric(block), space.operator, space.mass, like=self._like
            )
            blocks.append((np.flatnonzero(group == number), self._like))
        return modes, blocks

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        by_mode = self._modes.T @ residual
        for members, system in self._blocks:
            part = by_mode[:, members]
            by_mode[:, members] = system.solve(
                self.smoothing, part.reshape(-1, part.shape[-1])
            ).reshape(part.shape)
        return self._modes @ by_mode

    def _conjugate_gradients(self, loads: np.ndarray) -> np.ndarray:
        def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("rkn,rkn->r", a, b)[:, None, None]

        solution, residual = np.zeros_like(loads), loads.copy()
        direction = self._precondition(residual)
        size = first = inner(residual, direction)
        for _ in range(MAX_ITERATIONS):
            if (size <= TOLERANCE**2 * first).all():
                return solution
            image = self._apply(direction)
            step = size / np.maximum(inner(direction, image), np.finfo(float).tiny)
            solution += step * direction
            residual -= step * image
            preconditioned = self._precondition(residual)
            previous, size = size, inner(residual, preconditioned)
            direction = (
                preconditioned + size / np.maximum(previous, np.finfo(float).tiny) * direction
            )
        raise InputError(
            "The solve in space and time did not converge. Use more smoothing, such as "
            f"{100 * self.smoothing:.3g}, or leave out the times that are mostly missing."
        )


def _times(rows: np.ndarray, matrix: sparse.sparray) -> np.ndarray:
    """rows @ matrix, over any leading axes."""
    return (rows.reshape(-1, rows.shape[-1]) @ matrix).reshape(*rows.shape[:-1], -1)


def _kron(time: np.ndarray, space: sparse.sparray) -> sparse.csr_array:
    if time.size == 1:  # no time: much quicker
        return sparse.csr_array(time.item() * space)
    return sparse.kron(sparse.csr_array(time), space, format="csr")


def _symmetric(matrix: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array((matrix + matrix.T) / 2)
