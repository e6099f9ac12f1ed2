"""The map on which a regression's layer opens, and what its legends say of the verdicts and the units."""

from __future__ import annotations

from collections.abc import Sequence

from ...gw_plugin.engine.effects.findings import CONSTANT, CURVED, NONE, VARIES, Verdicts
from ...gw_plugin.layers.styles import Opening
from ...gw_plugin.report.page import number
from ...gw_plugin.report.story import by_importance

_VERDICTS = {
    VARIES: "Verdict: it varies across the map",
    CURVED: "Verdict: it is curved",
    CONSTANT: "Verdict: it is constant",
    NONE: "Verdict: no clear effect",
}
_MEANINGS = {
    CURVED: "The pattern mostly follows the predictors' values",
    CONSTANT: "The pattern may be chance",
    NONE: "The pattern may be chance",
}
_NOTHING_VARIES = "No effect clearly varies across the map,"
_WHAT_IT_MISSES = "so this shows where the model misses"


def _notes(verdicts: Verdicts, term: str, *, is_local: bool) -> list[str]:
    """A local model maps every term, so its legends must say which patterns mean nothing."""
    word = verdicts.verdicts[term]
    if term in verdicts.paths:
        return [f"Verdict: it varies {'across the map and ' * verdicts.maps[term].across_map}over time"]
    if word == CONSTANT and is_local:
        slope = number(verdicts.evidence[term].slope, 3)
        return [f"{_VERDICTS[word]}, at {slope} by the effects model", _MEANINGS[word]]
    return [_VERDICTS[word], _MEANINGS[word]] if is_local and word != VARIES else [_VERDICTS[word]]


def opening(
    verdicts: Verdicts | None,
    terms: Sequence[str],
    mapped: Sequence[str],
    unit: str,
    *,
    prefix: str = "b",
    residuals: str = "std_resid",
    is_local: bool = True,
) -> Opening:
    """The most important of the `mapped` slopes that varies; or else the `residuals`, if the layer has any.

    The slopes' columns have this `prefix`, and are in this `unit`.
    """
    judged = by_importance(verdicts) if verdicts else []
    notes: dict[tuple[str, tuple[str, ...]], list[str]] = {
        (prefix, (term,)): [unit] if unit else [] for term in terms[1:]
    }
    if verdicts is None or not judged:
        return Opening((prefix, (mapped[0],)) if mapped else (residuals, ()), notes)
    for term in judged:
        notes[prefix, (term,)] += _notes(verdicts, term, is_local=is_local and term in mapped)
    if varying := [term for term in judged if term in mapped and term in verdicts.varying]:
        return Opening((prefix, (varying[0],)), notes)
    if not residuals:
        nearest = min(mapped, key=lambda term: verdicts.evidence[term].varies, default=terms[0])
        return Opening((prefix, (nearest,)), notes)
    cause = "This model holds the effects that vary constant," if verdicts.varying else _NOTHING_VARIES
    return Opening((residuals, ()), {**notes, (residuals, ()): [cause, _WHAT_IT_MISSES]})
