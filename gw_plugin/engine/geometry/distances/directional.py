"""Windows that are ellipses (Páez 2004)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ..neighbourhoods import Measure, Neighbourhoods
from ..space import Space
from ..straight import Straight
from .distance import Distance

MOST_STRETCH = 32.0


@dataclass(frozen=True)
class Directional(Distance):
    """The long axis points `angle` degrees clockwise from north, and is `stretch` times the short one.

    Whichever is None is searched. The ellipse has the area of the circle whose radius is the bandwidth.
    """

    angle: float | None = None
    stretch: float | None = None

    def __post_init__(self) -> None:
        if self.angle is not None and not math.isfinite(self.angle):
            raise InputError(f"The angle must be a number of degrees, not {self.angle:g}.")
        if self.stretch is not None and not 1 <= self.stretch <= MOST_STRETCH:
            raise InputError(
                f"The stretch must be from 1, a circle, to {MOST_STRETCH:g}, not {self.stretch:g}. To "
                "stretch the window the other way, add 90 to the angle."
            )

    def neighbourhoods(self, space: Space, kernel: str, adaptive: bool) -> Neighbourhoods:
        """Circles, while there is something to search."""
        if self.angle is None or self.stretch is None:
            return Straight(space, kernel, adaptive)
        angle, turn = self.angle % 180, math.radians(self.angle)
        east, north = space.metric.upright(space.points).T[:2]
        along, across = (
            math.sin(turn) * east + math.cos(turn) * north,
            math.cos(turn) * east - math.sin(turn) * north,
        )
        shape = np.eye(len(east)) + (self.stretch**-0.5 - 1) * np.outer(along, along)
        shape += (self.stretch**0.5 - 1) * np.outer(across, across)
        hoods = Straight(space.reshaped(shape) if self.stretch > 1 else space, kernel, adaptive)
        name = f"an ellipse {self.stretch:.3g} times as long as wide, which points {angle:.0f}° east of north"
        hoods.measure = Measure(name, ellipse=(angle, self.stretch))
        return hoods
