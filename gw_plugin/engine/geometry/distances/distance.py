"""What every distance offers: it makes the neighbourhoods, which the models then use as they would any."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ..neighbourhoods import Neighbourhoods
from ..space import Space


class Distance(ABC):
    @abstractmethod
    def neighbourhoods(self, space: Space, kernel: str, adaptive: bool) -> Neighbourhoods:
        """Around the rows of this space, with the `measure` that describes them."""
