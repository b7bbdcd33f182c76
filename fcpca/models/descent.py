"""The search for the best of some ordered candidates, where each trial is costly."""

from collections.abc import Callable, Sequence


def descend(
    loss: Callable[[float], float], candidates: Sequence[float], start: slice
) -> dict[float, float]:
    """Losses at the `start` candidates, and then on until the best one's neighbours are known."""
    curve = {value: loss(value) for value in candidates[start]}
    while True:
        best = candidates.index(min(curve, key=curve.__getitem__))
        untried = [value for value in candidates[max(best - 1, 0) : best + 2] if value not in curve]
        if not untried:
            return dict(sorted(curve.items()))
        curve[untried[0]] = loss(untried[0])
