"""Whether a run or a unit has too much motion, or too little data left, to be used."""

from dataclasses import replace

from fcpca.errors import InputError
from fcpca.study.config.data import ExcludeSettings
from fcpca.study.units import Quality, Unit

# Fewer would make every correlation ±1, whatever the config allows.
LEAST_FRAMES, LEAST_DOF = 3, 2


def why_excluded(
    name: str, quality: Quality, exclude: ExcludeSettings, table_key: str = "denoise.confounds"
) -> str | None:
    """The first limit that it breaks, if any. Frames, seconds and freedom count if they are given.

    Raises if its motion counts and is unknown. `table_key` can name a table that tells it.
    """
    least_frames, least_dof = max(exclude.min_frames, LEAST_FRAMES), max(exclude.min_dof, LEAST_DOF)
    frames, seconds, motion = quality.frames_used, quality.seconds_used, quality.mean_fd
    if frames is not None and frames < least_frames:
        return f"too few frames: {frames} left, and exclude.min_frames is {least_frames}"
    if exclude.min_seconds and seconds is not None and seconds < exclude.min_seconds:
        return f"too short: {seconds:g} s left, and exclude.min_seconds is {exclude.min_seconds:g}"
    if limit := exclude.max_mean_fd:
        if motion is None:
            raise InputError(
                f"exclude.max_mean_fd: the motion of {name} is unknown. Name a table of its motion "
                f"parameters with {table_key}, or remove the key."
            )
        if motion > limit:
            return (
                f"too much motion: its mean FD is {motion:.3g} mm, and exclude.max_mean_fd is "
                f"{limit:g}"
            )
    if quality.dof is not None and quality.dof < least_dof:
        return (
            f"too few degrees of freedom: {quality.dof:.1f} left, where {least_dof:g} are "
            "needed (exclude.min_dof)"
        )
    return None


def judged(unit: Unit, exclude: ExcludeSettings) -> Unit:
    """The unit with the reason, for each seed, why the settings leave it out."""
    if unit.reasons or not unit.seed_coverage:  # a ready-made map has no seeds
        return unit
    if reason := why_excluded(unit.id, unit.quality, exclude):
        return replace(unit, reasons=dict.fromkeys(unit.seed_coverage, reason))
    reasons = {
        seed: f"too little of seed {seed}: its coverage is {coverage:.2f}, and "
        f"exclude.min_seed_coverage is {exclude.min_seed_coverage:g}"
        for seed, coverage in unit.seed_coverage.items()
        if coverage < exclude.min_seed_coverage or not coverage
    }
    return replace(unit, reasons=reasons)
