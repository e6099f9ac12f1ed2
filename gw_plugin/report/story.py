"""The sentences and the one picture with which every regression's report opens."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.data.categories import Coding
from ..engine.data.times import Times
from ..engine.effects.findings import (
    CONSTANT,
    CURVED,
    NONE,
    VARIES,
    Cycle,
    EffectCurve,
    Interaction,
    Verdicts,
)
from ..engine.geometry.space import Space
from ..engine.results import Column, Result
from . import charts, panels, parts
from .maps import Atlas
from .page import Markup, Page, Picture, bold, join, listed, number, percent, roughly
from .steps import Scale, Step, step_of

# Variation is slight if it keeps within this share of the average, or gives under this share of the variance.
_SLIGHT_GAP = 0.15
_SLIGHT_SHARE = 0.002
# The centre reaches this far from the middle, as a share of the distance that holds nine tenths of the rows.
_CENTRE = 0.35
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
RESIDUALS = "Where the model misses, in standard deviations"
_MOST_SENTENCES = 4
_MOST_INTERACTIONS = _MOST_UNCLEAR = 2
_MOST_NAMED = 8
_RANK = {VARIES: 0, CURVED: 1, CONSTANT: 2, NONE: 3}


def by_importance(verdicts: Verdicts) -> list[str]:
    """The terms that vary, by how much that matters; then the other verdicts, each surest first."""

    def rank(term: str) -> tuple[int, float]:
        surface = verdicts.maps.get(term)
        return _RANK[verdicts.verdicts[term]], -surface.share if surface else verdicts.evidence[term].constant

    return sorted(verdicts.verdicts, key=rank)


def _whereabouts(space: Space, row: int) -> str:
    """Such as "in the north-east"."""
    offsets = space.coords[:, :2] - space.coords[row, :2]
    if space.geographic:
        offsets[:, 0] = ((offsets[:, 0] + 180) % 360 - 180) * math.cos(math.radians(space.coords[row, 1]))
    middle = np.quantile(offsets, [0.05, 0.95], axis=0).mean(axis=0)
    if np.hypot(*middle) < _CENTRE * np.quantile(np.hypot(*(offsets - middle).T), 0.9):
        return "in the centre"
    return f"in the {_COMPASS[round(math.atan2(-middle[1], -middle[0]) / (math.pi / 4)) % 8]}"


def _extremes(values: np.ndarray, space: Space) -> str:
    low, high = (_whereabouts(space, int(row)) for row in (values.argmin(), values.argmax()))
    most, least = "strongest", "weakest"
    if values.min() < 0 < values.max():
        most, least = "most positive", "most negative"
    if -values.min() > values.max():
        low, high = high, low
        most, least = (least, most) if values.max() > 0 else (most, least)
    return f"It is {most} {high}, and {least} {'elsewhere ' * (low == high)}{low}."


def _shape(term: str, curve: EffectCurve, scale: Scale) -> str:
    """What the response does as the predictor grows. A turn counts only if it is beyond chance."""
    effect, errors, ends = curve.effect, curve.standard_errors, [0, -1]
    for sign, first, then in ((1, "falls", "rises"), (-1, "rises", "falls")):
        turn = int((sign * effect).argmin())
        if (sign * (effect[ends] - effect[turn]) > 1.96 * np.hypot(errors[ends], errors[turn])).all():
            return f"{scale.subject} {first} until {term} is about {roughly(curve.x[turn])}, and then {then}"
    middle = len(effect) // 2
    early, late = effect[middle] - effect[0], effect[-1] - effect[middle]
    across = Step(1.0, f"going from {roughly(curve.x[0])} to {roughly(curve.x[-1])}")
    steepest = "high" if abs(late) > abs(early) else "low"
    return f"{scale.change(early + late, across)}, most steeply at {steepest} values"


def some(terms: Sequence[str]) -> str:
    if len(terms) <= _MOST_NAMED:
        return listed(terms)
    return f"{', '.join(terms[: _MOST_NAMED - 1])} and {len(terms) - _MOST_NAMED + 1} more"


@dataclass(frozen=True)
class Story:
    """The effects model's `verdicts`, with what it takes to tell them. `codings` name the levels."""

    verdicts: Verdicts
    space: Space
    response: str
    setting: parts.Setting
    codings: Sequence[Coding] = ()
    times: Times | None = None

    @classmethod
    def of(cls, verdicts: Verdicts | None, result: Any, setting: parts.Setting) -> Story | None:
        """For a result with neighbourhoods. None if there are no verdicts."""
        if verdicts is None or verdicts.reason:
            return None
        codings = result.local_fit.design.codings if hasattr(result, "local_fit") else ()
        times = getattr(result, "given_times", None)
        return cls(
            verdicts, result.neighbourhoods.space.straight, result.response_name, setting, codings, times
        )

    @property
    def scale(self) -> Scale:
        return Scale.of(self.response, self.verdicts.multiplies, self.verdicts.own_units)

    def step(self, term: str) -> Step:
        return step_of(self.verdicts, term, self.codings, multiplies=self.scale.multiplies)

    def _variation(self, term: str) -> str:
        surface, average = self.verdicts.maps[term], self.verdicts.evidence[term].slope
        values = surface.values
        gap = np.abs(values - average).max() / max(abs(average), 1e-300)
        if gap < _SLIGHT_GAP:
            slight = f" The variation is slight: it keeps within {percent(gap)} of its average."
        else:
            slight = " That is slight beside all else that moves the response." * (
                surface.share < _SLIGHT_SHARE
            )
        return (
            f" has an effect that varies across the map: "
            f"{self.scale.span(values.min(), values.max(), self.step(term))}. "
            f"{_extremes(values, self.space)}{slight}{' It also bends.' * (term in self.verdicts.curves)}"
        )

    def _value(self, term: str, value: float) -> str:
        """Such as "where age is 20"."""
        for coding in self.codings:
            if term in coding.terms:
                level = coding.levels[coding.terms.index(term) + 1]
                return f"where {coding.name} is {'not ' * (value < 0.5)}{level}"
        return f"where {term} is {roughly(value)}"

    def _own_effect(self, term: str) -> str:
        word, evidence = self.verdicts.verdicts[term], self.verdicts.evidence[term]
        if self.times and (path := self.verdicts.paths.get(term)):
            surface = self.verdicts.maps[term]
            across = f" It also varies across the map. {_extremes(surface.values, self.space)}"
            change = panels.path_in_words(path, surface.values, self.times, self.scale, self.step(term))
            bends = " It also bends." * (term in self.verdicts.curves)
            return f" has an effect that {change}.{across * surface.across_map}{bends}"
        if word == VARIES:
            return self._variation(term)
        if term in self.verdicts.curves:
            return f" has a curved effect: {_shape(term, self.verdicts.curves[term], self.scale)}."
        if term in self.verdicts.products:  # it cannot take a step on its own
            low, high = (number(limit, 3) for limit in evidence.interval)
            size = f"its coefficient is {number(evidence.slope, 3)} (95% interval {low} to {high})"
        else:
            size = self.scale.estimate(evidence.slope, evidence.interval, self.step(term))
        if word == CURVED:
            return (
                f" has an effect that depends on {some(self.verdicts.depends_on(term))}: on average, {size}."
            )
        return f" has {'no clear' if word == NONE else 'a constant'} effect: {size}."

    def predicate(self, term: str) -> str:
        verdicts, sentences = self.verdicts, [self._own_effect(term)]
        if (others := verdicts.depends_on(term)) and (term in verdicts.maps or term in verdicts.curves):
            sentences.append(f"It depends on {some(others)} too.")
        if other := verdicts.may_be_pairs.get(term):
            sentences.append(
                f"The data cannot tell this from an effect that depends on {other}, and not on the place."
            )
        return " ".join(sentences)

    def interaction(self, pair: Interaction) -> str:
        (first, last), step = pair.slopes[[0, -1]], self.step(pair.first)
        start, end = (self._value(pair.second, float(pair.x[at])) for at in (0, -1))
        return join(
            bold(f"{pair.first} and {pair.second} interact"),
            f". For {pair.first}, {self.scale.between(first, last, step, start, end)}.",
            " The data cannot tell this from an effect that varies across the map." * pair.may_be_surface,
        )

    def cautions(self) -> list[str]:
        """What changes the meaning of all the other sentences, and so comes before them in every report."""
        failures: list[str] = [
            join(bold("The effects model failed a check"), f". {each}") for each in self.verdicts.failures
        ]
        return failures + [
            join(
                bold(f"The effects of {some(terms)} cannot be told apart"),
                ": each is almost given by the rest, as when shares add up to a whole. Drop one of them; the "
                "others' effects are then against that one.",
            )
            for terms in self.verdicts.entangled
        ]

    def _product_notes(self) -> list[str]:
        lines: list[str] = []
        for term, (first, second) in self.verdicts.products.items():
            means = listed(
                f"{name} is {number(self.verdicts.means[name], 3)}" for name in dict.fromkeys((first, second))
            )
            what = f"the square of {first}" if first == second else f"the product of {first} and {second}"
            whose = f"effect of {first} is" if first == second else "effects of those two are"
            lines.append(join(bold(f"{term} is {what}"), f", so the {whose} given where {means}."))
        return lines

    def _cycle_note(self) -> list[str]:
        """Only for a cycle that is large beside the effects."""
        cycle, verdicts = self.verdicts.cycle, self.verdicts
        spans = (
            abs(each.slope) * np.ptp(verdicts.quartiles[term]) for term, each in verdicts.evidence.items()
        )
        return [self.cycle_in_words(cycle)] if cycle and np.ptp(cycle.strongest) > max(spans) else []

    def cycle_in_words(self, cycle: Cycle) -> str:
        low, high = (
            _MONTHS[int(cycle.months[at]) % 12] for at in (cycle.average.argmin(), cycle.average.argmax())
        )
        step, swings = (
            Step(1.0, f"going from {low} to {high}"),
            np.ptp([cycle.weakest, cycle.strongest], axis=1),
        )
        if np.ptp(swings) < 2 * _SLIGHT_GAP * swings[1]:
            return join(
                bold("The yearly cycle"),
                f" is allowed for: {self.scale.change(float(np.ptp(cycle.average)), step)}.",
            )
        size = self.scale.span(swings[0], swings[1], step)
        return join(bold("The yearly cycle"), f" is allowed for: {size}, depending on the place.")

    def cycle_chart(self, cycle: Cycle) -> Markup:
        """The band runs from the weakest cycle on the map to the strongest."""
        axes = "months from 1 January", f"change in {'log of ' * self.scale.multiplies}{self.scale.subject}"
        middle, margin = (cycle.weakest + cycle.strongest) / 2, np.abs(cycle.strongest - cycle.weakest) / 2
        return charts.band("The yearly cycle", cycle.months, middle, margin, axes)

    def sentences(self, remarks: Mapping[str, str] | None = None) -> list[str]:
        """What each predictor does, the most important first, followed by any of the caller's `remarks`."""
        verdicts, ranked = self.verdicts, by_importance(self.verdicts)
        tangled = {term for terms in verdicts.entangled for term in terms}
        found = [term for term in ranked if verdicts.verdicts[term] != NONE]
        absent = [term for term in ranked if term not in found and term not in tangled]
        lines: list[str] = [
            join(bold(term), self.predicate(term), (remarks or {}).get(term, ""))
            for term in found[:_MOST_SENTENCES]
        ]
        if not verdicts.varying:
            where = "across the map" + " or over time" * bool(self.times)
            lines.insert(0, join(bold(f"No effect clearly varies {where}"), "."))
        lines += map(self.interaction, verdicts.interactions[:_MOST_INTERACTIONS])
        if others := [f"{term} ({verdicts.verdicts[term]})" for term in found[_MOST_SENTENCES:]]:
            lines.append(f"{some(others)} also matter{'s' * (len(others) == 1)}.")
        if len(absent) <= _MOST_UNCLEAR:
            lines += [join(bold(term), self.predicate(term)) for term in absent]
        else:
            lines.append(join(bold(some(absent)), " have no clear effect. The table gives their intervals."))
        return [*lines, *self._cycle_note(), *self._product_notes()]

    def advice(self) -> list[str]:
        if not self.verdicts.logarithm:
            return []
        return [
            join(
                bold(f"Try the logarithm of {self.response}"),
                ", under “Take the logarithm of”: it fits clearly better, so effects probably multiply.",
                " An effect in its own units is then largest where it is high, which can be all that varies "
                "or bends." * bool({VARIES, CURVED} & set(self.verdicts.verdicts.values())),
            )
        ]

    def curve(self, term: str) -> Markup:
        curve, scale = self.verdicts.curves[term], self.scale
        axis = f"change in {'log of ' * scale.multiplies}{scale.subject}"
        return charts.band(
            f"The effect of {term}", curve.x, curve.effect, 1.96 * curve.standard_errors, (term, axis)
        )

    def interaction_chart(self, pair: Interaction) -> Markup:
        axis = f"change in {'log of ' * self.scale.multiplies}{self.scale.subject}, per unit"
        title = f"The effect of {pair.first}, by {pair.second}"
        return charts.band(title, pair.x, pair.slopes, 1.96 * pair.standard_errors, (pair.second, axis))

    def picture(self, atlas: Atlas) -> Picture | None:
        """The map, the chart over time or the curve of the most important effect, if that has one."""
        term, scale = by_importance(self.verdicts)[0], self.scale
        times, path = self.times, self.verdicts.paths.get(term)
        if times and path and not path.is_local:
            return lambda _: panels.path_chart(term, path, times, scale, self.step(term))
        if (surface := self.verdicts.maps.get(term)) is not None:
            step = self.step(term)
            values, prefix = surface.values * step.size, "b"
            if scale.multiplies:
                values = np.exp(np.clip(values, -50, 50))
                values, prefix = (values, "ratio") if scale.as_ratio else (100 * (values - 1), "b")
            what = step.words.removesuffix(", its quartiles,")
            caption = f"The effect of {term}. {scale.heading}{', in %,' * scale.as_percent} for {what}"
            arrays = {prefix: values, "sig": surface.significant, "dif": surface.differs}
            return atlas.picture(
                [Column(name, (term,), caption, each) for name, each in arrays.items()], prefix
            )
        if term in self.verdicts.curves:
            return lambda _: self.curve(term)
        pairs = self.verdicts.interactions
        return (lambda _: self.interaction_chart(pairs[0])) if pairs else None


def open_regression(
    title: str,
    result: Result,
    setting: parts.Setting,
    story: Story | None,
    findings: Sequence[str],
    picture: Picture | None,
    note: str = "",
) -> Page:
    """How every regression's report opens. The story's cautions outrank all the other findings."""
    cautions = story.cautions() if story else []
    return parts.open_page(
        title,
        result,
        setting,
        [*cautions, *panels.within_finding(panels.units_of(result)), *findings],
        picture,
        note,
    )
