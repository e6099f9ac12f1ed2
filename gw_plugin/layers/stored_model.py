"""The model that a result layer keeps in its property. Anyone may have written it, so all is checked."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any, Callable

import numpy as np

from ..engine.base.errors import InputError
from ..engine.effects.findings import CONSTANT, CURVED, NONE, VARIES
from ..engine.effects.model import Variances
from ..engine.effects.summary import SlopeSummary
from ..engine.families.table import FITTED
from ..engine.models.reuse.refit import MODELS, Choices
from . import FORMAT_VERSION
from .record import migrated

RUN_AGAIN = "Run the model's tool again, and use the new result."
_FIRST_VERSION = 3
_LARGEST_VARIANCE, _LARGEST_LOGARITHM = 1e8, 200
Check = Callable[[Any], bool]


@dataclass(frozen=True)
class StoredModel:
    """docs/data.md describes each member."""

    tool: str
    parameters: dict[str, Any]
    rasters: dict[str, list[Any]]
    classes: dict[str, dict[str, str]]
    layers: dict[str, str]
    renamed: dict[str, str]
    choices: Choices
    geographic: bool
    features: int
    used: int
    sums: dict[str, float]
    residual_sum: float
    verdicts: dict[str, str]
    term_fields: dict[str, dict[str, str]]
    effects: dict[str, SlopeSummary]
    pairing: float | None
    residual_field: str
    route_ids: list[list[int]] | None
    route_sums: list[float] | None
    timed_on_map: bool
    fault: str

    @property
    def has_superseded_effects(self) -> bool:
        """Whether it is a result of the effects model as release 1.2 had it."""
        return self.choices.model == "effects" and self.choices.variances is None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def runs_of(ids: Iterable[int]) -> list[list[int]]:
    """The first and the last of each run of consecutive ids."""
    rising = np.unique(list(ids))
    return [[int(run[0]), int(run[-1])] for run in np.split(rising, np.flatnonzero(np.diff(rising) > 1) + 1)]


def ids_in(runs: list[list[int]], ids: Iterable[int]) -> list[int]:
    """Those of the `ids` that are in one of the runs."""
    (firsts, lasts), given = np.array(runs).T, np.array(list(ids), dtype=np.int64)
    return given[firsts.searchsorted(given, "right") > lasts.searchsorted(given)].tolist()


def is_text(value: Any) -> bool:
    return isinstance(value, str)


def is_whole(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**31


def is_number(value: Any) -> bool:
    return is_whole(value) or (type(value) is float and math.isfinite(value))


def is_switch(value: Any) -> bool:
    return isinstance(value, bool)


def list_of(check: Check) -> Check:
    return lambda value: isinstance(value, list) and all(map(check, value))


def _mapping_to(check: Check) -> Check:
    return lambda value: isinstance(value, dict) and all(map(check, value.values()))


def _optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


def _are_runs(value: Any) -> bool:
    are_ids = list_of(lambda each: type(each) is int and abs(each) < 2**63)
    return bool(value) and list_of(lambda run: are_ids(run) and len(run) == 2)(value)


def _is_band(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and is_text(value[0]) and is_whole(value[1])


def _are_variances(value: Any) -> bool:
    def is_topic(each: Any) -> bool:
        return isinstance(each, list) and len(each) == 2 and is_text(each[0]) and list_of(is_whole)(each[1])

    are_sizes = list_of(lambda each: is_number(each) and 0 < each <= _LARGEST_VARIANCE)
    checks = {
        "admitted": list_of(is_topic),
        "terms": are_sizes,
        "components": are_sizes,
        "family": list_of(lambda each: is_number(each) and abs(each) < _LARGEST_LOGARITHM),
    }
    return _has_members(value, checks)


def _has_members(value: Any, checks: dict[str, Check]) -> bool:
    return (
        isinstance(value, dict)
        and set(value) == set(checks)
        and all(checks[name](value[name]) for name in checks)
    )


def _are_choices(value: Any) -> bool:
    if not isinstance(value, dict) or set(value) != {each.name for each in fields(Choices)}:
        return False
    model, bandwidth, rounds = value["model"], value["bandwidth"], value["rounds"]
    return (
        is_text(model)
        and model in MODELS
        and (is_number(bandwidth) or (bandwidth is None and model == "effects"))
        and list_of(list_of(lambda width: width is None or (is_number(width) and width > 0)))(rounds)
        and len(set(map(len, rounds))) == (model == "multiscale")
        and list_of(is_text)(value["global_terms"])
        and list_of(is_text)(value["classes"])
        and _optional(_are_variances)(value["variances"])
        and value["family"] in (None, *FITTED)
        and is_number(value["time_scale"]) == (model == "space_time")
        and (
            value["ellipse"] is None or (list_of(is_number)(value["ellipse"]) and len(value["ellipse"]) == 2)
        )
    )


def _is_curve(value: Any) -> bool:
    return list_of(list_of(is_number))(value) and (
        not value or (len(value) == 3 and len(set(map(len, value))) == 1 and len(value[0]) > 0)
    )


def _is_summary(value: Any) -> bool:
    checks = {
        "slope": is_number,
        "error": is_number,
        "across_map": is_switch,
        "curve": _is_curve,
        "path": _is_curve,
        "critical": is_number,
        "depends_on": list_of(is_text),
    }
    return _has_members(value, checks)


_CHECKS: dict[str, Check] = {
    "tool": is_text,
    "parameters": lambda value: isinstance(value, dict),
    "rasters": _mapping_to(_is_band),
    "classes": _mapping_to(_mapping_to(is_text)),
    "layers": _mapping_to(is_text),
    "renamed": _mapping_to(is_text),
    "choices": _are_choices,
    "geographic": is_switch,
    "features": is_whole,
    "used": is_whole,
    "sums": _mapping_to(is_number),
    "residual_sum": is_number,
    "verdicts": _mapping_to(lambda word: word in (VARIES, CURVED, CONSTANT, NONE)),
    "term_fields": _mapping_to(_mapping_to(is_text)),
    "effects": _mapping_to(_is_summary),
    "pairing": _optional(is_number),
    "residual_field": is_text,
    "route_ids": _optional(_are_runs),
    "route_sums": _optional(list_of(is_number)),
    "timed_on_map": is_switch,
    "fault": is_text,
}


class Unreadable(InputError):
    """The record may well be the layer's own, so no other is tried in its place."""


def damaged(name: str, part: str) -> InputError:
    return Unreadable(
        f"The model stored with '{name}' is damaged: {part[:200]}. Nothing was run. {RUN_AGAIN}"
    )


def _current(name: str, text: Any) -> dict[str, Any]:
    """The record in today's version."""
    try:
        stored = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        raise damaged(name, "its text is not JSON") from None
    if not isinstance(stored, dict) or not is_whole(stored.get("version")):
        raise damaged(name, "it has no version")
    if stored["version"] < _FIRST_VERSION:
        raise InputError(
            f"The layer '{name}' was made by an earlier release, which did not keep its model. "
            f"{RUN_AGAIN} The settings are under Layer Properties, Metadata."
        )
    if stored["version"] > FORMAT_VERSION:
        raise Unreadable(f"The layer '{name}' was made by a later release. Upgrade GW Toolbox.")
    try:
        return migrated(stored)
    except (TypeError, KeyError, ValueError):
        raise damaged(name, f"it is not as version {stored['version']} wrote it") from None


def read_stored_model(name: str, text: Any) -> StoredModel:
    """From a record of the layer with this name."""
    stored = _current(name, text)
    if "model" not in stored:
        raise InputError(
            f"The layer '{name}' is the result of a tool that keeps no model. Choose a result of the "
            "effects model, GWR, multiscale GWR, space-time GWR or the comparison."
        )
    model = stored["model"]
    for member, check in _CHECKS.items():
        if not isinstance(model, dict) or member not in model or not check(model[member]):
            raise damaged(name, f"its '{member}' is missing or impossible")
    if model["fault"]:
        raise InputError(
            f"The layer '{name}' cannot serve as a model: as it was written, {model['fault'][:300]}. Run the "
            "model's tool again, and write the result to a GeoPackage."
        )
    found = model["choices"]
    lists: dict[str, Any] = {
        "global_terms": tuple(found["global_terms"]),
        "rounds": tuple(map(tuple, found["rounds"])),
    }
    if found["variances"] is not None:
        lists["variances"] = Variances(**{name: tuple(each) for name, each in found["variances"].items()})
    parts = {
        "choices": Choices(**{**found, **lists}),
        "effects": {term: SlopeSummary(**each) for term, each in model["effects"].items()},
    }
    return StoredModel(**{**{member: model[member] for member in _CHECKS}, **parts})
