"""How sure a bandwidth is, by Akaike weights over its criterion (Li, Fotheringham, Oshan and Wolf 2020)."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import PchipInterpolator

LEVEL = 0.95
_MOST_STEPS = 20_000


def bandwidth_interval(
    bandwidths: np.ndarray, values: np.ndarray, chosen: float, whole: bool
) -> tuple[float, float]:
    """The span of the likeliest bandwidths that together hold 95% of the weight, and of the one chosen.

    `values` are on the scale of -2 log-likelihood. Weights go to evenly spaced bandwidths, wherever the
    search happened to look.
    """
    widths, values = bandwidths[np.isfinite(values)], values[np.isfinite(values)]
    if len(widths) < 2:
        return chosen, chosen
    step = (widths[-1] - widths[0]) / _MOST_STEPS
    even = np.arange(widths[0], widths[-1] + step / 2, 1.0 if whole else step)
    curve = PchipInterpolator(np.log(widths), values)(np.log(even))
    likeliest = curve.argsort(kind="stable")
    weights = np.exp((curve.min() - curve[likeliest]) / 2).cumsum()
    inside = even[likeliest[: weights.searchsorted(LEVEL * weights[-1]) + 1]]
    return min(float(inside.min()), chosen), max(float(inside.max()), chosen)
