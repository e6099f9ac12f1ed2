"""The report of gw:pca."""

from __future__ import annotations

import numpy as np

from ..engine.inference.structure import STATISTICS
from ..engine.models.exploration.pca import PCAResult
from . import charts, parts
from .page import Page, bold, decimal, join, listed, p_equals, p_value, percent

_LEVEL = 0.05
# Components that get a sentence.
_MOST_DESCRIBED = 4
# Leading fields that such a sentence names.
_MOST_LEADERS = 3


def _led(result: PCAResult, component: int) -> np.ndarray:
    """The share of the locations at which each variable leads."""
    leading = result.leading[:, component]
    counts = np.bincount(leading[np.isfinite(leading)].astype(int), minlength=len(result.names))
    return counts / max(1, counts.sum())


def _component_finding(result: PCAResult, component: int) -> str:
    led = _led(result, component)
    leaders = [index for index in np.argsort(-led, kind="stable")[:_MOST_LEADERS] if led[index]]
    where = [f"by {result.names[index]} at {percent(led[index])}" for index in leaders]
    return join(
        bold(f"Component {component + 1}"),
        f" holds {decimal(result.global_shares[component], 0)}% of the variance over the whole map, and "
        f"{parts.span(result.shares[:, component], 2)}% locally.",
        f" It is led {listed(where)} of the locations." if where else "",
    )


def _test_finding(result: PCAResult) -> str:
    if result.variability is None:
        return (
            "Local components differ from place to place even by chance. To learn whether these differ by "
            "more, run the tool again with the permutation test."
        )
    p = result.variability.p[0]
    if p <= _LEVEL:
        return join(
            bold("The structure varies across the map"),
            f" more than it does once the rows are shuffled ({p_equals(p)}).",
        )
    return join(
        bold("The structure varies no more than it does once the rows are shuffled"),
        f" ({p_equals(p)}).",
        "" if result.blocked else " One analysis for the whole map may do, and the maps may show only noise.",
    )


def _test_section(page: Page, result: PCAResult) -> None:
    test = result.variability
    if test is None:
        return
    page.heading("Does the structure vary?")
    page.table(
        ("What is compared", "Spread over the map", "95% point when shuffled", "p"),
        [(name, test.observed[j], test.q95[j], p_value(test.p[j])) for j, name in enumerate(STATISTICS)],
    )
    page.figures(
        charts.histogram(name, test.simulated[:, j], "spread when shuffled", observed=test.observed[j])
        for j, name in enumerate(STATISTICS)
    )
    page.note(
        "The second test is the classic one, which misses components that turn but keep their size. "
        "Shuffling also destroys each field's own spatial pattern, so smooth fields pass both too easily."
    )


def pca_report(result: PCAResult, setting: parts.Setting) -> str:
    kept, total = range(result.components), result.shares.sum(axis=1)
    findings = [
        _test_finding(result),
        *(_component_finding(result, component) for component in kept[:_MOST_DESCRIBED]),
    ]
    if result.components > 1:
        findings.append(
            f"Together the {result.components} components hold {decimal(result.global_shares.sum(), 0)}% "
            f"over the whole map, and {parts.span(total, 2)}% locally. "
            "Where that is low, they sum up the fields less well."
        )
    atlas, columns = setting.atlas(result.neighbourhoods), result.columns()
    page = parts.open_page(
        "Local principal components", result, setting, findings, atlas.picture(columns, "share")
    )
    page.heading("Variance explained, in percent")
    page.table(
        ("Component", "Global", *parts.SPREAD),
        [
            *((str(c + 1), result.global_shares[c], *parts.spread(result.shares[:, c])) for c in kept),
            ("Together", result.global_shares.sum(), *parts.spread(total)),
        ],
    )
    atlas.add_maps(page, columns, ["share", "share_all"])
    page.heading("What the components are made of")
    atlas.add_maps(page, columns, ["lead"])
    page.table(
        ("Component", "Field", "Global loading", *parts.SPREAD, "Leads at"),
        [
            (
                str(c + 1),
                name,
                *map(decimal, [result.global_loadings[j, c], *parts.spread(result.loadings[:, j, c])]),
                percent(led),
            )
            for c in kept
            for j, (name, led) in enumerate(zip(result.names, _led(result, c)))
        ],
        text_columns=2,
    )
    page.note(
        "The leading variable has the largest loading, whatever its sign. Where two components hold "
        "about the same share, they can change places from one location to the next."
    )
    atlas.add_maps(page, columns, ["load_1", "window"])
    _test_section(page, result)
    parts.bandwidth_section(page, result, setting)
    return parts.close_page(
        page,
        f"We standardised {listed(result.names)}, and kept {result.components} geographically weighted "
        "principal component(s) of them (Harris, Brunsdon and Charlton 2011).",
        parts.kernel_sentence(result, setting),
        "That error is the mean squared difference between a row and its reconstruction from the mean and "
        "the components of the other rows nearby."
        if result.search
        else "",
        "Local components were given the signs that agree with the global ones.",
        f"Their variation was tested by shuffling the rows {len(result.variability.simulated)} times."
        if result.variability
        else "",
    )
