"""Sections and sentences that several reports share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.base.status import NO_LOCAL_R2, OK
from ..engine.families.family import Response
from ..engine.geometry.neighbourhoods import Neighbourhoods
from ..engine.geometry.space import Space
from ..engine.geometry.spatial_weights import SpatialWeights
from ..engine.inference.corrections import CORRECTIONS
from ..engine.inference.moran import Moran
from ..engine.inference.repeats import EFFECTS_DIFFER
from ..engine.results import LocalResult, Result
from ..engine.runtime.progress import SILENT, Progress
from . import charts, distances
from .maps import Atlas
from .page import Page, Picture, bold, decimal, join, listed, number, p_value, percent

_CITED_CORRECTIONS = {
    "byrne": "the correction of Byrne, Charlton and Fotheringham (2009) for dependent tests",
    "none": "no correction for multiple testing",
    "bonferroni": "the Bonferroni correction",
    "sidak": "the Šidák correction",
    "holm": "Holm's correction",
    "bh": "Benjamini and Hochberg's (1995) control of the false discovery rate",
    "by": "Benjamini and Yekutieli's (2001) control of the false discovery rate",
    "two_stage_bh": "the two-stage control of the false discovery rate of "
    "Benjamini, Krieger and Yekutieli (2006)",
    "da_silva": "the correction of da Silva and Fotheringham (2016)",
    "simulated_maximum": "a critical value simulated from the largest statistic under the null hypothesis",
}


@dataclass(frozen=True)
class Setting:
    """What a report says beyond the result itself, and which of its slower parts to compute.

    `exposure` names the field of the exposure or the trials, and `map_unit` the unit of plane coordinates.
    """

    source: str = ""
    warnings: Sequence[str] = ()
    outlines: Sequence[Sequence[np.ndarray]] | None = None
    weights: SpatialWeights | None = None
    f_tests: bool = False
    robust: Any = True
    progress: Progress = SILENT
    exposure: str = ""
    family_reason: str = ""
    map_unit: str | None = None

    def robust_tests(self, result: Any) -> Any:
        """Those given, or the result's own; None if they are not wanted."""
        return result.robust_tests(progress=self.progress) if self.robust is True else self.robust or None

    def atlas(self, hoods: Neighbourhoods) -> Atlas:
        space = hoods.space
        return Atlas(space.coords[:, :2], space.geographic, self.outlines, _latest_rows(space))

    def unit(self, space: Space) -> str:
        return self.map_unit or space.metric.unit

    def distance(self, space: Space, length: float, digits: int = 2) -> str:
        """Such as "22 km"."""
        unit = self.unit(space)
        if unit == "metres" and length >= 1000:
            length, unit = length / 1000, "km"
        return f"{number(float(f'{length:.{digits}g}'), digits)} {unit}"

    def bandwidth(self, hoods: Neighbourhoods, width: float) -> str:
        if np.isinf(width):
            return "global"
        is_length = not hoods.adaptive and hoods.unit == hoods.space.metric.unit
        return self.distance(hoods.space, width, 4) if is_length else hoods.describe(width)

    def sizes(self, response: Response) -> str:
        """The name of the exposure or the trials, if the response has either."""
        unnamed = "the trials" if response.family.takes_trials else "the exposure"
        return self.exposure or unnamed * response.is_sized

    def subject(self, response: Response) -> str:
        """What is modelled, such as "deaths per population"."""
        if not (sizes := self.sizes(response)):
            return response.name
        if response.family.takes_trials:
            return f"{response.name} out of {sizes}"
        return f"{response.name} per {self.exposure or 'unit of exposure'}"

    def variation(self, response: Response, word: str) -> str:
        """What a share is explained of, with the family's `word` for it."""
        sizes = self.sizes(response)
        return f"the {word} left by {sizes} alone" if sizes else f"the {word} in {response.name}"

    def sizes_sentence(self, response: Response) -> str:
        """For the methods."""
        if not self.sizes(response):
            return ""
        named = f", {self.exposure}," if self.exposure else ""
        if response.family.takes_trials:
            entered = f"The number of trials{named} was the binomial denominator."
        else:
            entered = f"The logarithm of the exposure{named} was the offset."
        return f"{entered} Fit was measured against the model with that and an intercept alone."


def _latest_rows(space: Space) -> np.ndarray | None:
    """Where places are seen at several times, which rows are the latest of theirs."""
    if space.coords.shape[1] < 3 or not space.repeats:
        return None
    latest = np.full(len(space), -np.inf)
    np.maximum.at(latest, space.places, space.coords[:, 2])
    return np.asarray(space.coords[:, 2] == latest[space.places])


def open_page(
    title: str,
    result: Result,
    setting: Setting,
    findings: Sequence[str],
    picture: Picture | None = None,
    note: str = "",
) -> Page:
    fitted = int(np.sum((result.status == OK) | (result.status == NO_LOCAL_R2)))
    rows = (
        f"{fitted:,} locations"
        if fitted == len(result.status)
        else f"{fitted:,} of {len(result.status):,} locations with full results"
    )
    space = getattr(getattr(getattr(result, "gwr", result), "neighbourhoods", result), "space", None)
    if space is not None and space.repeats:
        rows = f"{rows.replace('locations', 'rows')} at {space.places.max() + 1:,} places"
    kernel = ""
    if isinstance(result, LocalResult):
        kernel = f"bandwidth of {setting.bandwidth(result.neighbourhoods, result.bandwidth)}"
    page = Page(title, " · ".join(part for part in (setting.source, rows, kernel) if part))
    warnings = list(dict.fromkeys([*result.warnings, *setting.warnings]))
    # This one changes what every figure below means.
    mixed = [line for line in warnings if line.startswith(EFFECTS_DIFFER)]
    first = [join(bold(EFFECTS_DIFFER), line.removeprefix(EFFECTS_DIFFER)) for line in mixed]
    warnings = [line for line in warnings if line not in mixed]
    response = getattr(getattr(result, "gwr", result), "response", None)
    reason = setting.family_reason or getattr(response, "reason", "")
    page.answer(
        [*first, *blocked_finding(result), *findings, *[reason] * bool(reason)], warnings, picture, note
    )
    return page


def close_page(page: Page, *sentences: str) -> str:
    page.heading("Methods")
    page.paragraph(" ".join(filter(None, sentences)) + " Computations used GW Toolbox.")
    return page.html()


def bandwidth_section(page: Page, result: LocalResult, setting: Setting) -> None:
    search, hoods = result.search, result.neighbourhoods
    distances.section(page, hoods)
    if search is None:
        return
    page.heading("Bandwidth")
    if not search.succeeded:
        page.paragraph(
            f"The search found no bandwidth from {setting.bandwidth(hoods, search.lower)} to "
            f"{setting.bandwidth(hoods, search.upper)} at which every location can be fitted, so the "
            f"widest was used. Even there, {search.obstacle}."
        )
        return
    failed = int(np.sum(np.isinf(search.values)))
    page.paragraph(
        f"The search ran from {setting.bandwidth(hoods, search.lower)} to "
        f"{setting.bandwidth(hoods, search.upper)} and found the lowest "
        f"{search.criterion} at {setting.bandwidth(hoods, result.bandwidth)}. "
        "A narrower bandwidth follows noise; a wider one blurs real differences."
        + (
            f" {failed} of the {len(search.values)} candidates were skipped because some local fit failed."
            if failed
            else ""
        )
    )
    unit = (hoods.measure and hoods.measure.unit) or setting.unit(hoods.space)
    label = "neighbours" if hoods.adaptive else f"distance in {unit}"
    page.figures(
        [
            charts.curve(
                f"{search.criterion[0].upper()}{search.criterion[1:]} by bandwidth",
                search.bandwidths,
                search.values,
                search.sampled,
                result.bandwidth,
                (label, search.criterion),
            )
        ]
    )


def distance_words(hoods: Neighbourhoods) -> str:
    kind = "an adaptive" if hoods.adaptive else "a fixed"
    measure = hoods.measure.name if hoods.measure else f"{hoods.space.metric.name} distance"
    return f"{kind} {hoods.kernel.name} kernel on {measure}"


def kernel_sentence(result: LocalResult, setting: Setting) -> str:
    hoods, search = result.neighbourhoods, result.search
    if search is None:
        chosen = "set in advance"
    elif not search.succeeded:
        chosen = "the widest allowed, since the search found none at which every location can be fitted"
    else:
        chosen = f"chosen by minimising the {search.criterion}"
        if search.sampled.all():
            chosen += f" on a spread sample of {search.locations_scored:,} locations"
    sentence = (
        f"Rows were weighted by {distance_words(hoods)}, with a bandwidth of "
        f"{setting.bandwidth(hoods, result.bandwidth)}, {chosen}."
    )
    if hoods.floors is not None:
        sentence += f" {np.count_nonzero(hoods.floors):,} location(s) that it did not suit had wider windows."
    if held := getattr(result, "global_terms", ()):
        sentence += (
            f" The effect of {listed(held)} was held global (Fotheringham, Brunsdon and Charlton 2002)."
        )
    return sentence


def blocked_finding(result: Result) -> list[str]:
    """The caveat to every finding that rests on the bandwidth, if the search was not free."""
    search = result.search if isinstance(result, LocalResult) else None
    if search is None or not search.blocked:
        return []
    cause = "by its lower bound" if search.at_bound == "lower" else "by fits that fail"
    return [
        join(
            bold("The bandwidth search was blocked"),
            f" {cause}, so the windows may be too wide, and a lack of local differences proves nothing.",
        )
    ]


def effect_label(fit: Any) -> str:
    return f"change in {fit.words.link}{fit.response_name}"


def correction_sentence(alpha: float, correction: str) -> str:
    return f"Local tests were judged at the {alpha:g} level with {_CITED_CORRECTIONS[correction]}."


def correction_name(correction: str, used: str) -> str:
    return CORRECTIONS[correction] + (" (used)" if correction == used else "")


SPREAD = ("Minimum", "Lower quartile", "Median", "Upper quartile", "Maximum")


def spread(values: np.ndarray) -> list[float]:
    known = values[np.isfinite(values)]
    return np.quantile(known, [0, 0.25, 0.5, 0.75, 1]).tolist() if known.size else [np.nan] * 5


def span(values: np.ndarray, digits: int = 3) -> str:
    low, *_, high = spread(values)
    return f"{number(low, digits)} to {number(high, digits)}"


def signs_in_words(signs: np.ndarray) -> str:
    """Such as "significantly positive at 30% of locations and negative at 5%"."""
    tested = max(1, int(np.isfinite(signs).sum()))
    positive, negative = np.sum(signs == 1) / tested, np.sum(signs == -1) / tested
    if positive and negative:
        return (
            f"significantly positive at {percent(positive)} of locations and negative at {percent(negative)}"
        )
    if not positive + negative:
        return "not significant anywhere"
    where = "everywhere" if positive + negative == 1 else f"at {percent(positive + negative)} of locations"
    return f"significantly {'positive' if positive else 'negative'} {where}"


def moran_table(page: Page, tests: Sequence[tuple[str, Moran]]) -> None:
    rows = [
        (name, decimal(test.statistic, 3), decimal(test.expected, 3), decimal(test.z), p_value(test.p))
        for name, test in tests
    ]
    page.table(("", "Moran's I", "Expected", "z", "p (clustering)"), rows)


def residual_charts(page: Page, predicted: np.ndarray, residuals: np.ndarray) -> None:
    page.figures(
        [
            charts.scatter(
                "Predicted against observed",
                predicted + residuals,
                predicted,
                ("observed", "predicted"),
                diagonal=True,
            ),
            charts.scatter("Residuals against predictions", predicted, residuals, ("predicted", "residual")),
            charts.histogram("Residuals", residuals, "residual"),
        ]
    )
