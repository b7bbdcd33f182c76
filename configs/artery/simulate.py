"""Writes the simulated inputs of artery.yaml into this folder, or into the one that is given."""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

RADIUS, RINGS, NOISE = 2.8, 12, 0.01  # mm; m/s
BEAMS = np.array([(0, 0), (0, 0.95), (0, 1.9), (0, -0.95), (0, -1.9), (1.5, 0), (-1.5, 0)])


def velocity(points):
    """The truth, in m/s: a blunt profile whose peak lies off the centre."""
    x, y = points.T / RADIUS
    return 0.6 * (1 - (x**2 + y**2) ** 1.5) * (1 + 0.15 * y)


def section():
    turns = [np.arange(6 * ring) * np.pi / (3 * ring) for ring in range(1, RINGS + 1)]
    rings = [np.c_[np.cos(t), np.sin(t)] * RADIUS * len(t) / (6 * RINGS) for t in turns]
    points = np.vstack([(0, 0), *rings]).round(5)
    return points, Delaunay(points).simplices


def diffusion(points):
    """Strong along circles about the centre and weak across them; isotropic at the centre."""
    squared = np.sum(points**2, axis=1)[:, None, None]
    radial = points[:, :, None] * points[:, None]
    return (squared + 0.1 * (RADIUS**2 - squared)) * np.eye(2) - 0.9 * radial


def write_inputs(folder, seed=0):
    points, cells = section()
    corners = points[cells]
    centres, areas = corners.mean(axis=1), np.abs(np.linalg.det(np.diff(corners, axis=1)))
    distances = np.linalg.norm(centres[:, None] - BEAMS, axis=2)
    beams = np.where(distances.min(axis=1) < 0.4, distances.argmin(axis=1) + 1, 0)
    means = np.bincount(beams, areas * velocity(centres))[1:] / np.bincount(beams, areas)[1:]
    measured = means + np.random.default_rng(seed).normal(0, NOISE, len(means))
    tables = {
        "nodes": ("x y z", np.c_[points, np.zeros(len(points))]),
        "cells": ("a b c", cells),
        "beam_of_cell": ("beam", beams),
        "velocities": ("beam velocity", np.c_[np.arange(len(BEAMS)) + 1, measured]),
        "diffusion": ("xx xy yx yy", diffusion(points).reshape(-1, 4)),
        "transport": ("x y", 0.5 * points),
    }
    for name, (columns, rows) in tables.items():
        header = columns.replace(" ", "\t")
        np.savetxt(folder / f"{name}.tsv", rows, "%.6g", "\t", header=header, comments="")


if __name__ == "__main__":
    write_inputs(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
