"""Two-sided p-values for millions of t and z statistics."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

_MANY_DEGREES = 2000


def two_sided_p(statistic: Any, degrees: Any = np.inf) -> np.ndarray:
    """From Student's t, or from the normal distribution if `degrees` is infinite."""
    size = np.abs(statistic)
    if np.ndim(degrees) or degrees < _MANY_DEGREES:
        return 2 * special.stdtr(degrees, -size)
    if np.isfinite(degrees):
        # Hill's (1970) normalising series: as exact as scipy here, and several times faster.
        half_less = degrees - 0.5
        y, b = half_less * np.log1p(size * size / degrees), 48 * half_less**2
        with np.errstate(invalid="ignore"):
            series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
            size = np.where(y < 2000, np.sqrt(y) * (1 + (series + y + 3) / b), size)
    return 2 * special.ndtr(-size)


def critical_value(alpha: float, degrees: float) -> float:
    """The |t| or |z| whose two-sided p is `alpha`."""
    return float(-special.stdtrit(degrees, alpha / 2) if np.isfinite(degrees) else -special.ndtri(alpha / 2))
