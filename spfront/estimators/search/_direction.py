"""In which direction a likelihood rises without end, in the user's parameters."""

import numpy as np

from ..._typing import Array
from ...fit._labels import CARRIED, FACTOR_MU, MU, SCALES, SHAPES, TAU
from ._candidates import Candidate

# A direction is flat if going this far, and as far again, loses less than this.
_FAR, _FLAT = 4.0, 0.01
# A block takes part if it moves this much beside the one that moves most, and a
# coefficient if it moves this much beside the others of its block.
_BLOCK_SHARE, _COEFFICIENT_SHARE = 0.15, 0.25


def running_parameters(best: Candidate, labels: dict[str, list[str]]) -> dict[str, str]:
    """By label, where each parameter that has no finite estimate is going."""
    heading = _flat_way_out(best) if best.heading is None else best.heading
    if heading is None:
        return {}
    moves, sizes = best.blocks.unpack(heading), {}
    for name in [name for name in moves if name in (*SCALES, MU, FACTOR_MU, *CARRIED)]:
        far = np.linalg.norm(best.point[name]) if name in SHAPES else 1.0
        sizes[name] = np.linalg.norm(moves[name]) / max(far, 1.0)
    largest, running = max(sizes.values()), {}
    for name in [name for name in sizes if sizes[name] > _BLOCK_SHARE * largest]:
        back = best.problem.indexes[name].back
        changes, original = back @ moves[name], np.linalg.inv(back)
        # What each coefficient does to the index: its column's deviation, or one.
        spreads = np.r_[abs(original[0, 0]), np.linalg.norm(original[1:, 1:], axis=0)]
        weights = np.abs(changes) * spreads
        for label, change, weight in zip(labels[name], changes, weights, strict=True):
            if weight > _COEFFICIENT_SHARE * weights.max():
                lowest = "zero" if label in SCALES or name == TAU else "minus infinity"
                highest = "the top of its range" if name in CARRIED else "infinity"
                running[label] = highest if change > 0 else lowest
    return running


def _flat_way_out(best: Candidate) -> Array | None:
    """For a climb that began too far along a ridge to take its heading."""
    outward = best.blocks.pack(best.point)
    outward[: best.problem.frontier.size] = 0.0
    if best.is_spike:
        return outward
    if not best.hessian.size or np.linalg.norm(outward) < _FAR:
        return None
    curvatures, axes = np.linalg.eigh(best.hessian)
    lengths = outward @ axes
    is_flat = (np.abs(lengths) > _FAR) & (np.abs(curvatures) * lengths**2 < _FLAT)
    return axes @ (lengths * is_flat) if is_flat.any() else None
