"""Ordered classes, such as ratings, with cumulative logits (McCullagh 1980). Only the effects model fits
them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np
from scipy import special

from ..base import checks
from ..base.errors import InputError
from ..base.labels import factorize, label
from ..data.responses import numbers_in
from .family import LikelihoodFamily, Response, Wording

MOST_CLASSES = 20
# The link is found from a table of this many means, which reaches this far beyond the outer cuts.
_GRID, _REACH = 400, 30.0


@dataclass(frozen=True)
class Ordinal(LikelihoodFamily):
    """The `classes` count as their `values`: their own numbers, or else 1, 2 and so on.

    A row is above class k with the log odds η − `cuts[k]`. The first cut is 0, since η has an intercept.
    """

    classes: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    cuts: tuple[float, ...] = ()
    name = "ordinal"
    labelled = True
    predicts_observations = True
    absent = ("every row is in the lowest class", "every row is in the highest class")
    words = Wording(
        title="Ordered classes",
        model="Ordinal regression",
        cited="cumulative logits (McCullagh 1980)",
        interval_of="a new observation",
        measure=("Dispersion", "sigma2", 2),
        link="log-odds of a higher ",
        multiplies="the odds of a higher class",
    )

    def read(self, values: Any, name: str, count: int, offset: Any = None, event: Any = None) -> Response:
        raise InputError(
            f"Only the effects model (gw:effects) fits ordered classes. Use that for '{name}', or choose the "
            "logistic family and name one class as the event."
        )

    @classmethod
    def response(cls, values: Any, name: str, count: int, order: Sequence[Any] | None) -> Response:
        """`order` lists the classes from the lowest. Numbers need none."""
        codes, found = factorize(values, name, count)
        numbers = numbers_in(np.array(found, dtype=object))
        if order is not None:
            classes = _in_order(found, [label(each) for each in order], codes, name)
        elif numbers is not None:
            classes = [found[at] for at in np.argsort(numbers)]
        else:
            raise InputError(
                f"The classes of '{name}' are text, such as '{found[0]}', so their order is not known. List "
                "them from the lowest under CLASSES (classes= in Python)."
            )
        if not 2 <= len(classes) <= MOST_CLASSES:
            raise InputError(
                f"'{name}' has {len(classes):,} different value(s), and ordered classes must be from 2 to "
                f"{MOST_CLASSES}. Merge some, or choose the Gaussian family."
            )
        place = np.array([classes.index(each) for each in found])
        own = np.arange(1.0, len(classes) + 1) if numbers is None else numbers[place.argsort()]
        own = own if (np.diff(own) > 0).all() else np.arange(1.0, len(classes) + 1)
        below = special.logit(np.cumsum(np.bincount(place[codes]))[:-1] / count)
        family = cls(tuple(classes), tuple(own.tolist()), tuple((below - below[0]).tolist()))
        return Response(family, name, np.array([own[place[codes]], np.ones(count)]))

    def as_numbers(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        known = dict(zip(self.classes, self.values))
        cells = np.asarray(checks.unmasked(values), dtype=object).ravel()
        is_given = np.array([each is not None and each == each for each in cells], dtype=bool)
        found = np.array([known.get(label(each), np.nan) for each in cells])
        return found, is_given & np.isnan(found)

    def _above(self, eta: np.ndarray) -> np.ndarray:
        """(…, cuts): the chances of being above each."""
        return special.expit(eta[..., None] - self.cuts)

    def class_chances(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        return dict(
            zip(self.classes, np.moveaxis(-np.diff(self._above(eta), prepend=1.0, append=0.0), -1, 0))
        )

    def mean(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.values[0] + np.sum(self._above(eta) * np.diff(self.values), axis=-1)

    def slope(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        gaps = eta[..., None] - self.cuts
        return np.sum(special.expit(gaps) * special.expit(-gaps) * np.diff(self.values), axis=-1)

    def variance(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        mean, chances = self.mean(eta, size), self.class_chances(eta).values()
        return np.sum([each * (value - mean) ** 2 for each, value in zip(chances, self.values)], axis=0)

    def link(self, mean: np.ndarray) -> np.ndarray:
        grid = np.linspace(-_REACH, self.cuts[-1] + _REACH, _GRID)
        eta = np.interp(mean, self.mean(grid, grid), grid)
        for _ in range(3):
            eta += np.clip((mean - self.mean(eta, eta)) / self.slope(eta, eta), -0.1, 0.1)
        return eta

    def _bounds(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cuts below and above each row's class."""
        cuts, place = np.r_[-np.inf, self.cuts, np.inf], np.searchsorted(self.values, y[0])
        return cuts[place], cuts[place + 1]

    def log_density(self, eta: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        low, high = self._bounds(y)
        with np.errstate(invalid="ignore"):
            return weight * (
                np.log(-np.expm1(low - high)) - np.logaddexp(0, eta - high) - np.logaddexp(0, low - eta)
            )

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -2 * self.log_density(eta[0], y, np.ones(1))

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        low, high = (special.expit(each - eta[0]) for each in self._bounds(y))
        cubes = np.sum([each**3 for each in self.class_chances(eta[0]).values()], axis=0)
        return [low + high - 1], [(1 - cubes) / 3]

    def null_deviance(
        self, y: np.ndarray, weighted_sums: Callable[[list[np.ndarray]], np.ndarray]
    ) -> np.ndarray:
        counts = weighted_sums([1.0 * (y[0] == each) for each in self.values])
        return -2 * np.sum(special.xlogy(counts, counts / counts.sum(axis=0)), axis=0)

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return np.array([y[0] > self.values[0], y[0] < self.values[-1]], dtype=float)

    def start(self, y: np.ndarray) -> np.ndarray:
        return self.link(y[:1].mean(axis=1))

    @property
    def parameters(self) -> np.ndarray:
        return np.log(np.diff(self.cuts))

    def with_parameters(self, parameters: np.ndarray) -> Ordinal:
        return replace(self, cuts=(0.0, *np.cumsum(np.exp(parameters)).tolist()))

    def new_observations(
        self, eta: np.ndarray, size: np.ndarray, weight: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        place = np.sum(1 - self._above(eta) < np.asarray(chances)[..., None], axis=-1)
        return np.where(np.isnan(eta), np.nan, np.array(self.values)[place])


def _in_order(found: list[str], order: list[str], codes: np.ndarray, name: str) -> list[str]:
    for code, each in enumerate(found):
        if order.count(each) != 1:
            raise InputError(
                f"'{name}' holds '{each}' in row {np.argmax(codes == code)}, which the order of the classes "
                f"({', '.join(order)}) must list once. Correct the one or the other."
            )
    return [each for each in order if each in found]


FAMILY = Ordinal()
