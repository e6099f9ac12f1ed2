"""What the panel shows, as plain data: it knows neither Qt nor the models."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# ColorBrewer's purples, which no map of coefficients uses, from the least weight to the most.
SHADES = ("#dadaeb", "#bcbddc", "#9e9ac8", "#807dba", "#6a51a3", "#54278f", "#3f007d")
LOCAL = "#d55e00"
WHOLE_MAP = "#30363d"
# A row with less than this share of the largest weight is neither drawn nor counted.
FAINT = 0.001


def shades_of(weights: np.ndarray) -> np.ndarray:
    """Positions in `SHADES`, in even steps up to the largest weight."""
    return np.minimum((weights / weights.max() * len(SHADES)).astype(int), len(SHADES) - 1)


@dataclass(frozen=True, eq=False)
class Line:
    """`points` is (m, 2), and `band` the outline of its interval. It is in the legend if it has a `label`."""

    label: str
    colour: str
    points: np.ndarray
    band: np.ndarray | None = None
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Dots:
    """(m, 2) `points` that can be picked, the lightest first, and the `rows` that they stand for."""

    points: np.ndarray
    shades: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Plot:
    """`limits` has the lower left and the upper right corner. `own` marks the feature that was clicked."""

    x_label: str
    y_label: str
    limits: np.ndarray
    lines: tuple[Line, ...]
    dots: Dots | None = None
    own: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    """`rows` are the window's, and `weights` theirs. Both are empty for a model without windows."""

    headline: str
    verdict: str
    plots: tuple[Plot, ...]
    note: str
    rows: np.ndarray
    weights: np.ndarray

    @classmethod
    def saying(cls, text: str) -> Answer:
        return cls(text, "", (), "", np.empty(0, dtype=int), np.empty(0))
