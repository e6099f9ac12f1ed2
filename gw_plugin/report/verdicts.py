"""The effects model's findings in words, tables and curves. Every report that gives verdicts uses these."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..engine.effects.analysis import RISK_OF_CURVED, RISK_OF_EFFECT
from ..engine.effects.findings import CONSTANT, CURVED, NONE, VARIES, Errors, Evidence, SlopeMap, Verdicts
from ..engine.geometry.space import Space
from . import charts
from .page import Page, bold, join, listed, number, p_value, percent, roughly

# Below these, errors count as uncorrelated and as even; above the last, their tails count as heavy.
_NOTABLE_SHARE = 0.1
_NOTABLE_UNEVENNESS = 1.8
_HEAVY_TAILS = 5.0
# Variation is slight if it keeps within this share of the average, or gives under this share of the variance.
_SLIGHT_GAP = 0.15
_SLIGHT_SHARE = 0.002
# The centre reaches this far from the middle, as a share of the distance that holds nine tenths of the rows.
_CENTRE = 0.35
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
_MOST_SENTENCES = 12
_LARGEST_EXPONENT = 700
_RANK = {VARIES: 0, CURVED: 1, CONSTANT: 2, NONE: 3}


def pattern_in_words(errors: Errors, space: Space) -> str:
    """A predicate, such as "are spatially correlated: …"."""
    if errors.spatial_share < _NOTABLE_SHARE:
        return "show little spatial correlation"
    reach = f"about {roughly(errors.reach)} {space.metric.unit}"
    return (
        f"are spatially correlated: neighbours share {percent(errors.spatial_share)} of their variance, "
        + ("across the whole map" if errors.reach > 0.7 * space.diagonal else f"up to {reach} apart")
    )


def errors_finding(errors: Errors, space: Space) -> str:
    sentences = [f"The errors {pattern_in_words(errors, space)}."]
    if errors.spatial_share >= _NOTABLE_SHARE:
        sentences.append("That includes any variation of the intercept, which looks just the same.")
    if errors.place_share >= _NOTABLE_SHARE:
        sentences.append(
            f"Rows that share a place have a further {percent(errors.place_share)} in common, so they "
            "count for less than separate places."
        )
    if errors.time_share >= _NOTABLE_SHARE:
        sentences.append(
            "The whole map also moves together over time, which is "
            f"{percent(errors.time_share)} of their variance."
        )
    if errors.unevenness >= _NOTABLE_UNEVENNESS:
        sentences.append(
            f"They are uneven: {number(errors.unevenness, 2)} times as large in noisy rows as in quiet "
            f"ones, mostly depending on {errors.uneven_with}."
        )
    else:
        sentences.append("Their size is about the same throughout.")
    if errors.kurtosis > _HEAVY_TAILS:
        sentences.append("Some rows have far larger errors than the rest.")
    return " ".join(sentences)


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


def _marks_in_words(surface: SlopeMap) -> str:
    known, differs = np.mean(surface.significant != 0), np.mean(surface.differs != 0)
    where = "everywhere" if known == 1 else f"at {percent(known)} of places" if known else "nowhere"
    if not differs:
        return f"Its sign is known {where}, but no single place is surely above or below the average."
    return (
        f"Its sign is known {where}, and {percent(differs)} of places are surely above or below the average."
    )


def _variation(evidence: Evidence, surface: SlopeMap, space: Space) -> str:
    values = surface.values
    gap = np.abs(values - evidence.slope).max() / max(abs(evidence.slope), 1e-300)
    if gap < _SLIGHT_GAP:
        size = f" The variation is slight: it keeps within {percent(gap)} of that average."
    else:
        size = " The variation is slight beside all else that moves the response." * (
            surface.share < _SLIGHT_SHARE
        )
    return (
        f" has an effect that varies across the map, from {number(values.min(), 3)} to "
        f"{number(values.max(), 3)}, "
        f"around an average of {number(evidence.slope, 3)}.{size} {_extremes(values, space)} "
        f"{_marks_in_words(surface)}"
    )


def _interval(evidence: Evidence) -> str:
    return " to ".join(number(limit, 3) for limit in evidence.interval)


def _bound(evidence: Evidence) -> str:
    if math.isnan(evidence.bound):
        return " It was held global, or is too rare to map, so its variation was not tested."
    if math.isinf(evidence.bound):
        return " The data cannot show whether it varies."
    return f" The data cannot exclude that it varies across the map by about ±{roughly(evidence.bound)}."


def _as_ratio(verdicts: Verdicts, term: str, effects: Sequence[float], form: str) -> str:
    """Effects on a logarithmic scale, as factors for a step that means something. `form` arranges them."""
    if not verdicts.multiplies or term in verdicts.products:
        return ""
    low, high = verdicts.quartiles[term]
    step, words = high - low, f"Going from {number(low, 3)} to {number(high, 3)}, its two quartiles,"
    if not step or math.isclose(step, 1):
        step, words = 1.0, "One unit more"
    factors = (number(math.exp(min(effect * step, _LARGEST_EXPONENT)), 3) for effect in effects)
    return f" {words} multiplies {verdicts.multiplies} by {form.format(*factors)}."


def verdict_in_words(verdicts: Verdicts, term: str, space: Space) -> str:
    """A predicate for the term, and what else is known of it."""
    word, evidence = verdicts.verdicts[term], verdicts.evidence[term]
    estimate = f"{number(evidence.slope, 3)} (95% interval {_interval(evidence)})"
    if word == VARIES:
        bends = " It also bends: see its curve." * (term in verdicts.curves)
        surface = verdicts.maps[term]
        ratio = _as_ratio(verdicts, term, (surface.values.min(), surface.values.max()), "{} to {}, by place")
        return _variation(evidence, surface, space) + ratio + bends
    if word == CURVED:
        return (
            " has a curved effect, with no good sign that it differs from place to place. "
            f"Its average slope is {estimate}, but read its curve below."
        )
    if word == CONSTANT:
        ratio = _as_ratio(verdicts, term, (evidence.slope, *evidence.interval), "{} ({} to {})")
        return f" has a constant effect, as far as these data can tell: {estimate}.{_bound(evidence)}{ratio}"
    low, high = evidence.interval
    allowing = ", once the number of tests is allowed for" * (low * high > 0)
    return f" has no effect that these data can tell from chance{allowing}. Its estimate is {estimate}."


def by_importance(verdicts: Verdicts) -> list[str]:
    """The terms that vary, by how much that matters; then the other verdicts, each surest first."""

    def rank(term: str) -> tuple[int, float]:
        surface = verdicts.maps.get(term)
        return _RANK[verdicts.verdicts[term]], -surface.share if surface else verdicts.evidence[term].constant

    return sorted(verdicts.verdicts, key=rank)


def _caveats(verdicts: Verdicts) -> list[str]:
    """What changes the meaning of the sentences that follow."""
    lines: list[str] = [
        join(
            bold(f"The effects of {listed(terms)} cannot be told apart"),
            ": each is almost exactly given by the rest, as when shares add up to a whole. They may matter a "
            "great deal together. Drop one of them and run again; the others' effects are then against that "
            "one.",
        )
        for terms in verdicts.entangled
    ]
    for term, (first, second) in verdicts.products.items():
        means = listed(
            f"{name} is {number(verdicts.means[name], 3)}" for name in dict.fromkeys((first, second))
        )
        what = f"the square of {first}" if first == second else f"the product of {first} and {second}"
        whose = f"effect of {first} is" if first == second else "effects of those two are"
        lines.append(
            join(bold(f"{term} is {what}"), f", so the {whose} given at typical values, where {means}.")
        )
    return lines


def findings(verdicts: Verdicts, space: Space, remarks: dict[str, str] | None = None) -> list[str]:
    """A sentence for each term, the most important first, each followed by any of the caller's `remarks`."""
    tangled = {term for terms in verdicts.entangled for term in terms}
    terms = [
        term for term in by_importance(verdicts) if term not in tangled or verdicts.verdicts[term] != NONE
    ]
    return [
        *_caveats(verdicts),
        *(
            join(bold(term), verdict_in_words(verdicts, term, space), (remarks or {}).get(term, ""))
            for term in terms[:_MOST_SENTENCES]
        ),
        *["The other terms' verdicts are in the table below."] * (len(terms) > _MOST_SENTENCES),
    ]


def logarithm_finding(verdicts: Verdicts, response: str) -> list[str]:
    if not verdicts.logarithm:
        return []
    seeming = (
        f" The seeming variation of {listed(verdicts.withdrawn)} vanishes on that scale."
        if verdicts.withdrawn
        else ""
    )
    return [
        join(
            bold(f"Try the logarithm of {response}"),
            f" as the response: it fits clearly better, so effects probably multiply.{seeming} "
            "The Field Calculator's ln function makes it.",
        )
    ]


def _spread(verdicts: Verdicts, term: str) -> str:
    if (surface := verdicts.maps.get(term)) is not None:
        return f"{number(surface.values.min(), 3)} to {number(surface.values.max(), 3)}"
    bound = verdicts.evidence[term].bound
    return f"within about ±{roughly(bound)}" if math.isfinite(bound) else "–"


def verdict_table(page: Page, verdicts: Verdicts) -> None:
    page.table(
        (
            "Term",
            "Verdict",
            "Average effect",
            "95% interval",
            "Across the map",
            "p: varies",
            "p: curved",
            "p: any slope",
        ),
        [
            (
                term,
                join(
                    bold(verdicts.verdicts[term]),
                    ", and bends" * (term in verdicts.maps and term in verdicts.curves),
                    ", given the logarithm" * (term in verdicts.withdrawn),
                ),
                number(each.slope, 3),
                _interval(each),
                _spread(verdicts, term),
                *map(p_value, (each.varies, each.curved, each.constant)),
            )
            for term, each in verdicts.evidence.items()
        ],
        text_columns=2,
    )
    alpha = verdicts.level * len(verdicts.evidence)
    page.note(
        "The verdict is the first of the three questions that passes. Over all the slopes together, by "
        "Holm's "
        f"method, the risks of a false finding are {alpha:g} for varies, {alpha * RISK_OF_CURVED:g} for "
        "curved "
        f"and {alpha * RISK_OF_EFFECT:g} for any slope. A limit after ± is one that the slope's standard "
        "deviation "
        "over the map is unlikely to pass. The intercept has no verdict, since a varying intercept and "
        "spatially correlated errors cannot be told apart."
    )


def curve_section(page: Page, verdicts: Verdicts, effect: str, advice: str = "") -> None:
    """`effect` names what a curve adds to."""
    if not verdicts.curves:
        return
    page.heading("Curved effects", 3)
    band = "Each band is a 95% interval for the difference from the effect at the predictor's median."
    page.paragraph(f"{advice} {band}".strip())
    page.figures(
        charts.band(term, curve.x, curve.effect, 1.96 * curve.standard_errors, (term, effect))
        for term, curve in verdicts.curves.items()
    )


METHODS = (
    "In the effects model each predictor has a slope, a penalised spline and a surface of several scales, "
    "with "
    "variances chosen by restricted likelihood. Its errors are spatially correlated and uneven, in Vecchia's "
    "(1988) approximation. Surfaces and curves were tested by their scores, against both sign flips of the "
    "whitened residuals and normal errors, and only the surfaces that passed were kept."
)
