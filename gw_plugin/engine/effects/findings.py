"""What the effects model hands to users: verdicts, curves, maps, and a description of the errors."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..families.family import Family

VARIES, CURVED, CONSTANT, NONE = "varies", "curved", "constant", "none"
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Evidence:
    """The p-values for one slope, and its average over the map, in the caller's units.

    `varies` is NaN for a term that is held global or too rare to map, and `curved` for one that cannot bend.
    With 95% confidence the slope's standard deviation over the map is below `bound`. `changes` is the
    p-value for a change over time, and NaN without times. The interval reaches `critical` errors either way.
    """

    varies: float
    curved: float
    constant: float
    slope: float
    slope_error: float
    bound: float
    changes: float
    critical: float = 1.96

    @property
    def interval(self) -> tuple[float, float]:
        """The slope's, at 95%. With no clear effect, it is as much wider as the test of many slopes was."""
        margin = self.critical * self.slope_error
        return self.slope - margin, self.slope + margin


@dataclass(frozen=True, eq=False)
class SlopeMap:
    """A slope that varies, as (n,) arrays.

    `significant` is -1 or 1 where its sign is known, and `differs` where it is below or above its average.
    `share` is the part of the variance of the response, on the scale of its link, that the variation gives.
    Unless it is known to vary `across_map`, it varies over time alone.
    """

    values: np.ndarray
    standard_errors: np.ndarray
    significant: np.ndarray
    differs: np.ndarray
    share: float
    across_map: bool


@dataclass(frozen=True, eq=False)
class SlopePath:
    """A slope that changes over time: its average over the map in each period, with standard errors.

    It `jumps` if more of its change is from period to period than is smooth. It `is_local` if most of the
    change differs from place to place.
    """

    times: np.ndarray
    values: np.ndarray
    standard_errors: np.ndarray
    jumps: bool
    is_local: bool


@dataclass(frozen=True)
class Errors:
    """What the errors look like.

    `spatial_share` and `place_share` are the parts of their variance that neighbours, and rows of
    one unit or place, have in common; `reach` is the distance at which the first has faded. In space and
    time, `time_share` is the part that moves the whole map at once, and `drift_share` the part that each
    unit's own drift gives. `unevenness` is the ratio of the standard deviations of a noisy row and a quiet
    one (the 95th and 5th percentiles), and `uneven_with` what it mostly follows. `kurtosis` is 3 for normal
    errors.
    """

    spatial_share: float
    reach: float
    place_share: float
    unevenness: float
    uneven_with: str
    kurtosis: float
    time_share: float
    drift_share: float


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """A predictor's average effect at values `x`, against that at its median, with standard errors."""

    x: np.ndarray
    effect: np.ndarray
    standard_errors: np.ndarray


@dataclass(frozen=True, eq=False)
class Interaction:
    """The slope of the `first` predictor where the `second` has the values `x`, with standard errors.

    If it `may_be_surface`, a slope that varies across the map would explain the data as well.
    """

    first: str
    second: str
    p: float
    x: np.ndarray
    slopes: np.ndarray
    standard_errors: np.ndarray
    may_be_surface: bool


@dataclass(frozen=True, eq=False)
class Cycle:
    """What the time of year adds, at these `months` from 0 to 12: on `average` over the map, and where the
    cycle is `weakest` and `strongest`. Those are the 5th and 95th percentiles of its swing.
    """

    months: np.ndarray
    average: np.ndarray
    weakest: np.ndarray
    strongest: np.ndarray


@dataclass(frozen=True, eq=False)
class OwnUnits:
    """The fitted rows' linear predictors and sizes, or a sample of them."""

    family: Family
    eta: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, family: Family, eta: np.ndarray, sizes: np.ndarray) -> OwnUnits | None:
        return None if family.words.own_unit is None else cls(family, eta[:_MOST_ROWS], sizes[:_MOST_ROWS])

    def change(self, effect: float) -> float:
        """By how much the predictions move, on average, if this is added to every linear predictor."""
        moved, fitted = (self.family.mean(self.eta + each, self.sizes) for each in (effect, 0))
        return float(np.mean(moved - fitted)) * self.family.points


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts:
    """`verdicts` maps each slope's term to `varies`, `curved`, `constant` or `none`.

    If the effects model could not be fitted, `reason` says why and the mappings are empty.
    `evidence` holds the p-values behind each verdict, and `level` is the significance level over the number
    of slopes. `curves` has the terms that bend, and `maps` those that vary; a term can be in both.
    Those that change over time are in `paths` too. `units` names the units within which effects hold.
    `interactions` are the pairs that change each other's slopes, and `may_be_pairs` maps a term that varies
    to a predictor whose interaction with it would explain that as well. `cycle` is any yearly one.

    `groups` counts the groups that got a level, by their field or the predictors behind which they were
    found. `failures` says how the model failed its checks on these data, and leads the `warnings`, which also
    declare what had to be mended. `logarithm` says that the response's logarithm fits clearly better, and
    `withdrawn`
    is always empty. `products` maps a term that is the product of two others to those, whose effects are then
    given at each other's `means`. Each set in `entangled` holds terms that cannot be told apart.

    `quartiles` give each term a step that means something. `multiplies` names what the exponential of an
    effect multiplies, if anything, and `own_units` takes an effect to the response's units.
    """

    terms: tuple[str, ...]
    level: float
    verdicts: dict[str, str]
    evidence: dict[str, Evidence]
    curves: dict[str, EffectCurve]
    maps: dict[str, SlopeMap]
    errors: Errors | None
    replicates: int
    logarithm: bool
    withdrawn: tuple[str, ...]
    products: dict[str, tuple[str, str]]
    means: dict[str, float]
    quartiles: dict[str, tuple[float, float]]
    multiplies: str
    entangled: tuple[tuple[str, ...], ...]
    warnings: tuple[str, ...]
    reason: str | None
    paths: dict[str, SlopePath]
    units: str | None
    interactions: tuple[Interaction, ...]
    may_be_pairs: dict[str, str]
    groups: dict[str, int]
    failures: tuple[str, ...]
    cycle: Cycle | None
    own_units: OwnUnits | None

    @classmethod
    def lacking(cls, terms: tuple[str, ...], level: float, reason: str) -> Verdicts:
        empty = {"verdicts", "evidence", "curves", "maps", "products", "means", "quartiles", "paths"}
        empty |= {"may_be_pairs", "groups"}
        members: dict[str, Any] = {each.name: {} if each.name in empty else () for each in fields(Verdicts)}
        members.update(dict.fromkeys(("errors", "units", "cycle", "own_units")))
        members.update(terms=terms, level=level, reason=reason, replicates=0, logarithm=False, multiplies="")
        return cls(**members)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.reason or self}>"

    def __str__(self) -> str:
        return ", ".join(f"{term}={word}" for term, word in self.verdicts.items())

    @property
    def varying(self) -> list[str]:
        return [term for term, word in self.verdicts.items() if word == VARIES]

    def depends_on(self, term: str) -> list[str]:
        """The predictors that change this one's slope."""
        pairs = [(each.first, each.second) for each in self.interactions]
        return [pair[1 - pair.index(term)] for pair in pairs if term in pair]
