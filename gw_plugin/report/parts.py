"""Sections and sentences that several reports share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.base.status import NO_LOCAL_R2, OK
from ..engine.geometry.neighbourhoods import Neighbourhoods
from ..engine.geometry.spatial_weights import SpatialWeights
from ..engine.inference.corrections import CORRECTIONS
from ..engine.inference.moran import Moran
from ..engine.results import LocalResult, Result
from ..engine.runtime.progress import SILENT, Progress
from . import charts
from .maps import Atlas
from .page import Page, bold, decimal, join, listed, number, p_value, percent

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
    """What a report says beyond the result itself, and which of its slower parts to compute."""

    source: str = ""
    warnings: Sequence[str] = ()
    outlines: Sequence[Sequence[np.ndarray]] | None = None
    weights: SpatialWeights | None = None
    f_tests: bool = False
    robust: Any = True
    progress: Progress = SILENT

    def robust_tests(self, result: Any) -> Any:
        """Those given, or the result's own; None if they are not wanted."""
        return result.robust_tests(progress=self.progress) if self.robust is True else self.robust or None

    def atlas(self, hoods: Neighbourhoods) -> Atlas:
        return Atlas(hoods.space.coords[:, :2], hoods.space.geographic, self.outlines)


def open_page(title: str, result: Result, setting: Setting, findings: Sequence[str]) -> Page:
    fitted = int(np.sum((result.status == OK) | (result.status == NO_LOCAL_R2)))
    rows = (
        f"{fitted:,} locations"
        if fitted == len(result.status)
        else f"{fitted:,} of {len(result.status):,} locations with full results"
    )
    kernel = result.describe_kernel() if isinstance(result, LocalResult) else ""
    page = Page(title, " · ".join(part for part in (setting.source, rows, kernel) if part))
    page.box("findings", "Findings", [*findings, *blocked_finding(result)])
    page.box("warnings", "Warnings", list(dict.fromkeys([*result.warnings, *setting.warnings])))
    return page


def close_page(page: Page, *sentences: str) -> str:
    page.heading("Methods")
    page.paragraph(" ".join(filter(None, sentences)) + " Computations used GW Toolbox.")
    return page.html()


def bandwidth_section(page: Page, result: LocalResult) -> None:
    search, hoods = result.search, result.neighbourhoods
    if search is None:
        return
    page.heading("Bandwidth")
    if not search.succeeded:
        page.paragraph(
            f"The search found no bandwidth from {hoods.describe(search.lower)} to "
            f"{hoods.describe(search.upper)} at which every location can be fitted, so the widest was used. "
            f"Even there, {search.obstacle}."
        )
        return
    failed = int(np.sum(np.isinf(search.values)))
    page.paragraph(
        f"The search ran from {hoods.describe(search.lower)} to "
        f"{hoods.describe(search.upper)} and found the lowest "
        f"{search.criterion} at {hoods.describe(result.bandwidth)}. "
        "A narrower bandwidth follows noise; a wider one blurs real differences."
        + (
            f" {failed} of the {len(search.values)} candidates were skipped because some local fit failed."
            if failed
            else ""
        )
    )
    label = "neighbours" if hoods.adaptive else f"distance in {hoods.space.metric.unit}"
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
    return f"{kind} {hoods.kernel.name} kernel on {hoods.space.metric.name} distance"


def kernel_sentence(result: LocalResult) -> str:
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
        f"{hoods.describe(result.bandwidth)}, {chosen}."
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
            f" {cause}, so the windows may be too wide to show local differences. That the local results are "
            "alike, or gain little on the global ones, would prove nothing. The warnings say more.",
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
