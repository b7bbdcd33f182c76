"""Each measurement runs in a fresh process, so that its peak memory is its own."""

import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.datasets import grey_matter
from fcpca.fem.assembly import mass_matrix, stiffness_matrix


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    value: object = None


def timed(function, *arguments, **keywords):
    """The cost of one call, with the peak memory of this whole process."""
    started = time.perf_counter()
    value = function(*arguments, **keywords)
    return Cost(time.perf_counter() - started, _peak_gigabytes(), value)


def apart(function, *arguments, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


def command(*arguments):
    """The cost of the fcpca command, from the start of its interpreter."""
    return apart(_command, [str(argument) for argument in arguments])


def show(work, cost, baseline=None, unit="yardsticks", limit=None, memory=None):
    """One line: seconds, their ratio to the baseline's, memory, and whether the limits hold."""
    ratio = cost.seconds / (baseline or yardstick().seconds)
    limits = ([f"{limit:g}"] if limit else []) + ([f"{memory:.3g} GB"] if memory else [])
    holds = ratio <= (limit or np.inf) and cost.gigabytes <= (memory or np.inf)
    verdict = f"limit {', '.join(limits)}: {'met' if holds else 'MISSED'}" if limits else ""
    print(
        f"{work:<52}{cost.seconds:7.1f} s {ratio:7.2f} {unit:<20}{cost.gigabytes:5.2f} GB  "
        f"{verdict}",
        flush=True,
    )


def show_figure(what, value, low=None, high=None):
    """One line for a figure that is not a time, and whether it lies within its limits."""
    holds = (low or -np.inf) <= value <= (high or np.inf)
    limits = f"{low:g} to {high:g}" if low and high else f"{low or high or 0:g}"
    verdict = f"  limit {limits}: {'met' if holds else 'MISSED'}" if low or high else ""
    print(f"{what:<66}{value:8.3g}{verdict}", flush=True)


@cache
def yardstick():
    """SciPy's factorisation of the penalised system on the 45,000-node mesh, at λ = 100."""
    cost = min((apart(_yardstick) for _ in range(2)), key=lambda cost: cost.seconds)
    show("yardstick: SuperLU with minimum-degree ordering", cost, cost.seconds)
    return cost


def _yardstick():
    mesh = grey_matter()
    coupling, identity = 10 * stiffness_matrix(mesh), sparse.eye_array(len(mesh.points))
    system = sparse.block_array(
        [[identity, coupling.T], [coupling, -mass_matrix(mesh)]], format="csc"
    )
    cost = timed(
        splu, system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return Cost(cost.seconds, cost.gigabytes)


def _command(arguments):
    cost = timed(
        subprocess.run, [sys.executable, "-m", "fcpca", *arguments], capture_output=True, text=True
    )
    assert cost.value.returncode == 0, cost.value.stderr
    return Cost(cost.seconds, _gigabytes(resource.RUSAGE_CHILDREN))


def _peak_gigabytes():
    return _gigabytes(resource.RUSAGE_SELF)


def _gigabytes(who):
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
