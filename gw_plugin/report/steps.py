"""An effect in the user's terms: for a step that means something, as an amount, a percentage or a ratio."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..engine.data.categories import Coding
from ..engine.effects.findings import OwnUnits, Verdicts
from .page import decimal, number, roughly

# One unit is too large a step if the quartiles are closer than this, as those of a share are.
_CLOSEST_QUARTILES = 0.5
# If they are further apart than this, a ratio for one unit is too near 1 to read.
_FURTHEST_QUARTILES = 3.0
_LARGEST_EXPONENT = 700
# Beyond this factor either way, a ratio needs no fixed decimals.
_LARGE_RATIO = 10.0


def unlogged(name: str) -> str | None:
    """The field whose logarithm this is, as "price" for "log(price)"."""
    found = re.fullmatch(r"log\((.+)\)", name)
    return found[1] if found else None


@dataclass(frozen=True)
class Step:
    """A change in a predictor, in its own units and as the subject of a sentence."""

    size: float
    words: str


def step_of(verdicts: Verdicts, term: str, codings: Sequence[Coding], *, multiplies: bool) -> Step:
    for coding in codings:
        if term in coding.terms:
            return Step(1.0, f"{coding.levels[coding.terms.index(term) + 1]} in place of {coding.levels[0]}")
    if field := unlogged(term):
        return Step(math.log(2), f"doubling {field}")
    low, high = verdicts.quartiles[term]
    gap = high - low
    if not gap or (gap >= _CLOSEST_QUARTILES and (gap <= _FURTHEST_QUARTILES or not multiplies)):
        return Step(1.0, "one unit more")
    return Step(gap, f"going from {number(low, 3)} to {number(high, 3)}, its quartiles,")


def _factor(effect: float) -> float:
    return math.exp(min(effect, _LARGEST_EXPONENT))


def _ratios(effects: Sequence[float]) -> list[str]:
    """With enough decimals to show two digits of the largest distance from 1."""
    factors = [_factor(effect) for effect in effects]
    if not all(1 / _LARGE_RATIO < factor < _LARGE_RATIO for factor in factors):
        return [number(factor, 3) for factor in factors]
    distance = max(1e-6, *(abs(factor - 1) for factor in factors))
    return [decimal(factor, max(2, 1 - math.floor(math.log10(distance)))) for factor in factors]


@dataclass(frozen=True)
class Scale:
    """What effects act on. Those on a logarithmic scale are told `as_ratio` or `as_percent`, and any
    `own_units` take them back to the response's.
    """

    subject: str
    as_ratio: bool = False
    as_percent: bool = False
    own_units: OwnUnits | None = None

    @classmethod
    def of(cls, response: str, multiplies: str, own_units: OwnUnits | None = None) -> Scale:
        """`multiplies` is the family's word, such as "the rate", or nothing."""
        if own_units and own_units.family.words.in_percent:
            return cls(response, as_percent=True, own_units=own_units)
        if multiplies:
            return cls(multiplies, as_ratio=True, own_units=own_units)
        field = unlogged(response)
        return cls(field or response, as_percent=field is not None)

    @property
    def multiplies(self) -> bool:
        return self.as_ratio or self.as_percent

    @property
    def heading(self) -> str:
        """For a column of `sizes`."""
        if self.as_ratio:
            return f"{self.subject.removeprefix('the ').capitalize()} ratio"
        return f"Change in {self.subject}"

    def sizes(self, effects: Sequence[float], step: Step, *, signed: bool = True) -> list[str]:
        changes = [effect * step.size for effect in effects]
        if self.as_ratio:
            return _ratios(changes)
        if self.as_percent:
            changes = [100 * (_factor(change) - 1) for change in changes]
        suffix = "%" * self.as_percent
        return [number(change if signed else abs(change), 3) + suffix for change in changes]

    def _verb(self, effects: Sequence[float]) -> tuple[str, list[float], bool]:
        """The verb, the effects in the order in which they are then read, and whether they need signs."""
        if self.as_ratio:
            return "multiplies", list(effects), True
        if max(effects) < 0:
            return "lowers", [*effects[:-2], *reversed(effects[-2:])], False
        return "raises" if min(effects) > 0 else "changes", list(effects), True

    def change(self, effect: float, step: Step) -> str:
        """Such as "one unit more lowers price by 3"."""
        verb, effects, signed = self._verb([effect])
        return f"{step.words} {verb} {self.subject} by {self.sizes(effects, step, signed=signed)[0]}"

    def estimate(self, effect: float, interval: tuple[float, float], step: Step) -> str:
        """Such as "one unit more lowers price by 3 (95% interval 2 to 4)"."""
        verb, effects, signed = self._verb([effect, *interval])
        size, low, high = self.sizes(effects, step, signed=signed)
        own = self._in_own_units(effect, step, signed)
        return f"{step.words} {verb} {self.subject} by {size} (95% interval {low} to {high}){own}"

    def _in_own_units(self, effect: float, step: Step, signed: bool) -> str:
        if self.own_units is None:
            return ""
        change, unit = self.own_units.change(effect * step.size), self.own_units.family.words.own_unit
        sign = "+" * (self.as_ratio and change > 0)
        return f", which is about {sign}{roughly(change if signed else abs(change))}{unit} on average"

    def span(self, lowest: float, highest: float, step: Step) -> str:
        """Such as "one unit more raises price by 2 to 4"."""
        verb, effects, signed = self._verb([lowest, highest])
        return (
            f"{step.words} {verb} {self.subject} by {' to '.join(self.sizes(effects, step, signed=signed))}"
        )

    def between(self, first: float, last: float, step: Step, start: str, end: str) -> str:
        """Such as "one unit more raises price by 2 where age is 0, and by 4 where age is 90"."""
        verb, _, signed = self._verb([first, last])
        sizes = self.sizes([first, last], step, signed=signed)
        return f"{step.words} {verb} {self.subject} by {sizes[0]} {start}, and by {sizes[1]} {end}"
