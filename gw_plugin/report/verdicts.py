"""The effects model's findings in full: its tables, its curves and its errors."""

from __future__ import annotations

import math

import numpy as np

from ..engine.effects.analysis import RISK_OF_CURVED, RISK_OF_EFFECT
from ..engine.effects.findings import CONSTANT, CURVED, Errors, SlopeMap, Verdicts
from ..engine.geometry.space import Space
from . import panels
from .page import Page, bold, join, listed, number, p_value, percent, roughly
from .parts import Setting
from .story import Story, by_importance

# Below these, errors count as uncorrelated and as even; above the last, their tails count as heavy.
_NOTABLE_SHARE = 0.1
_NOTABLE_UNEVENNESS = 1.8
_HEAVY_TAILS = 5.0


def pattern_in_words(errors: Errors, space: Space, setting: Setting) -> str:
    """A predicate, such as "are spatially correlated: …"."""
    if errors.spatial_share < _NOTABLE_SHARE:
        return "show little spatial correlation"
    reach = f"about {setting.distance(space, errors.reach)}"
    return (
        f"are spatially correlated: neighbours share {percent(errors.spatial_share)} of their variance, "
        + ("across the whole map" if errors.reach > 0.7 * space.diagonal else f"up to {reach} apart")
    )


def errors_in_words(story: Story) -> str:
    if (errors := story.verdicts.errors) is None:
        return ""
    sentences = [f"The errors {pattern_in_words(errors, story.space, story.setting)}."]
    if errors.spatial_share >= _NOTABLE_SHARE:
        sentences.append("That includes any variation of the intercept, which looks just the same.")
    sentences += [
        f"Each of the {count:,} groups by {name} has a level of its own."
        for name, count in story.verdicts.groups.items()
    ]
    if errors.place_share >= _NOTABLE_SHARE:
        unit = story.verdicts.units or ("group" if story.verdicts.groups else "place")
        sentences.append(
            f"The rows of one {unit} have a further {percent(errors.place_share)} "
            "in common, so they count for less than separate ones."
        )
    if errors.drift_share >= _NOTABLE_SHARE:
        sentences.append(
            f"Each one's own drift over time is {percent(errors.drift_share)} of their variance."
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


def _marks_in_words(surface: SlopeMap) -> str:
    known, differs = np.mean(surface.significant != 0), np.mean(surface.differs != 0)
    where = "everywhere" if known == 1 else f"at {percent(known)} of places" if known else "nowhere"
    if not differs:
        return f"Its sign is known {where}, but no single place is surely above or below the average."
    return (
        f"Its sign is known {where}, and {percent(differs)} of places are surely above or below the average."
    )


def _limits(verdicts: Verdicts, term: str) -> str:
    """What the data cannot say of a term."""
    word, evidence = verdicts.verdicts[term], verdicts.evidence[term]
    if (surface := verdicts.maps.get(term)) is not None:
        if surface.across_map or not math.isfinite(evidence.bound):
            return _marks_in_words(surface)
        return f"It may also vary across the map, by up to about ±{roughly(evidence.bound)}."
    if word == CURVED:
        return "Its coefficient is only an average slope, so read its curve." * (term in verdicts.curves)
    if word != CONSTANT:
        return ""
    if math.isnan(evidence.bound):
        return "It was held global, or is too rare to map, so its variation was not tested."
    if math.isinf(evidence.bound):
        return "The data cannot show whether it varies."
    return f"The data cannot exclude that its coefficient varies by about ±{roughly(evidence.bound)}."


def _spread(verdicts: Verdicts, term: str) -> str:
    if (surface := verdicts.maps.get(term)) is not None:
        return f"{number(surface.values.min(), 3)} to {number(surface.values.max(), 3)}"
    bound = verdicts.evidence[term].bound
    return f"within about ±{roughly(bound)}" if math.isfinite(bound) else "–"


def _sizes_table(page: Page, story: Story) -> None:
    """Only if it says more than the coefficients do."""
    scale, verdicts = story.scale, story.verdicts
    steps = {term: story.step(term) for term in verdicts.evidence if term not in verdicts.products}
    if not scale.multiplies and all(step.size == 1 for step in steps.values()):
        return
    rows = []
    for term, step in steps.items():
        each = verdicts.evidence[term]
        size, low, high = scale.sizes([each.slope, *each.interval], step)
        rows.append((term, step.words.rstrip(","), size, f"{low} to {high}"))
    page.table(("Term", "Step", f"{scale.heading}, on average", "95% interval"), rows, text_columns=2)


def _curved_p(verdicts: Verdicts, term: str) -> float:
    """That of its curve, or of an interaction that was found."""
    of_pairs = [each.p for each in verdicts.interactions if term in (each.first, each.second)]
    return float(np.fmin.reduce([verdicts.evidence[term].curved, *of_pairs]))


def _verdict_table(page: Page, verdicts: Verdicts) -> None:
    is_timed = any(math.isfinite(each.changes) for each in verdicts.evidence.values())
    page.table(
        (
            "Term",
            "Verdict",
            "Average coefficient",
            "95% interval",
            "Across the map" + " and time" * is_timed,
            "p: varies",
            *["p: over time"] * is_timed,
            "p: curved",
            "p: any slope",
        ),
        [
            (
                term,
                join(
                    bold(verdicts.verdicts[term]),
                    " over time" * (term in verdicts.paths),
                    " and the map" * (term in verdicts.paths and verdicts.maps[term].across_map),
                    ", and bends" * (term in verdicts.maps and term in verdicts.curves),
                    f", with {listed(others)}" if (others := verdicts.depends_on(term)) else "",
                ),
                number(each.slope, 3),
                " to ".join(number(limit, 3) for limit in each.interval),
                _spread(verdicts, term),
                *map(
                    p_value,
                    (each.varies, *[each.changes] * is_timed, _curved_p(verdicts, term), each.constant),
                ),
            )
            for term, each in verdicts.evidence.items()
        ],
        text_columns=2,
    )
    alpha = verdicts.level * len(verdicts.evidence)
    page.note(
        "The verdict is the first of the three questions that passes. Over all the slopes together, by "
        f"Holm's method, the risks of a false finding are {alpha:g} for varies, {alpha * RISK_OF_CURVED:g} "
        f"for curved and {alpha * RISK_OF_EFFECT:g} for any slope. Where an average is not clear, its "
        "interval is as much wider as that test is stricter. A limit after ± is one that the slope's "
        "standard deviation over the map is unlikely to pass. The intercept has no verdict, since a varying "
        "intercept and spatially correlated errors cannot be told apart."
    )


def effects_section(page: Page, story: Story, heading: str, effect: str, curve_advice: str = "") -> None:
    """`effect` says what a coefficient is."""
    verdicts = story.verdicts
    page.heading(heading)
    _sizes_table(page, story)
    page.paragraph(
        f"A coefficient is the {effect} for one unit more of the predictor, with the others held as they are."
    )
    _verdict_table(page, verdicts)
    page.items(
        join(bold(term), story.predicate(term), f" {_limits(verdicts, term)}".rstrip())
        for term in by_importance(verdicts)
    )
    if verdicts.paths and story.times:
        page.heading("Effects over time", 3)
        page.figures(
            panels.path_chart(term, path, story.times, story.scale, story.step(term))
            for term, path in verdicts.paths.items()
        )
    if verdicts.curves:
        page.heading("Curved effects", 3)
        band = "Each band is a 95% interval for the difference from the effect at the predictor's median."
        page.paragraph(f"{curve_advice} {band}".strip())
        page.figures(map(story.curve, verdicts.curves))
    if verdicts.cycle:
        page.heading("The yearly cycle", 3)
        band = " The band reaches from the places with the weakest cycle to those with the strongest."
        page.paragraph(join(story.cycle_in_words(verdicts.cycle), band))
        page.figures([story.cycle_chart(verdicts.cycle)])
    if verdicts.interactions:
        page.heading("Effects that depend on another predictor", 3)
        page.items(map(story.interaction, verdicts.interactions))
        page.figures(map(story.interaction_chart, verdicts.interactions))


METHODS = (
    "In the effects model each predictor has a slope and a penalised spline, beside spatially correlated "
    "errors in Vecchia's (1988) approximation, with variances chosen by restricted likelihood. Surfaces of "
    "several scales for the slopes, and products of two predictors, entered it one at a time if their "
    "scores were unusual among sign flips of the whitened residuals."
)
