"""The model that a result layer keeps in its property. Anyone may have written it, so all is checked."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, fields
from typing import Any, Callable

from qgis.core import QgsVectorLayer

from ..engine.base.errors import InputError
from ..engine.effects.findings import CONSTANT, CURVED, NONE, VARIES
from ..engine.effects.summary import SlopeSummary
from ..engine.models.reuse.refit import MODELS, Choices
from . import FORMAT_VERSION, PROPERTY

RUN_AGAIN = "Run the model's tool again, and use the new result."
_FIRST_VERSION = 3
Check = Callable[[Any], bool]


@dataclass(frozen=True)
class StoredModel:
    """docs/data.md describes each member."""

    tool: str
    parameters: dict[str, Any]
    rasters: dict[str, list[Any]]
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

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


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


def _is_band(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and is_text(value[0]) and is_whole(value[1])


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
    }
    return (
        isinstance(value, dict)
        and set(value) == set(checks)
        and all(checks[name](value[name]) for name in checks)
    )


_CHECKS: dict[str, Check] = {
    "tool": is_text,
    "parameters": lambda value: isinstance(value, dict),
    "rasters": _mapping_to(_is_band),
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
}


def damaged(name: str, part: str) -> InputError:
    return InputError(
        f"The model stored with '{name}' is damaged: {part[:200]}. Nothing was run. {RUN_AGAIN}"
    )


def _property_of(layer: QgsVectorLayer) -> Any:
    text = layer.customProperty(PROPERTY)
    if not text and layer.providerType() == "ogr":
        # Processing opens a file without its style, which is where the property is.
        text = QgsVectorLayer(layer.source(), "", "ogr").customProperty(PROPERTY)
    if not text:
        raise InputError(
            f"The layer '{layer.name()}' holds no model. Choose a result of the effects model, GWR, "
            "multiscale GWR, space-time GWR or the comparison. If it is a copy of one, use the original: "
            "exporting leaves the model behind, and so does copying a file without the .qml beside it."
        )
    try:
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        raise damaged(layer.name(), "its text is not JSON") from None


def read_stored_model(layer: QgsVectorLayer) -> StoredModel:
    stored = _property_of(layer)
    if not isinstance(stored, dict) or not is_whole(stored.get("version")):
        raise damaged(layer.name(), "it has no version")
    if stored["version"] < _FIRST_VERSION:
        raise InputError(
            f"The layer '{layer.name()}' was made by an earlier release, which did not keep its model. "
            f"{RUN_AGAIN} The settings are under Layer Properties, Metadata."
        )
    if stored["version"] > FORMAT_VERSION:
        raise InputError(f"The layer '{layer.name()}' was made by a later release. Upgrade GW Toolbox.")
    if "model" not in stored:
        raise InputError(
            f"The layer '{layer.name()}' is the result of a tool that keeps no model. Choose a result of the "
            "effects model, GWR, multiscale GWR, space-time GWR or the comparison."
        )
    model = stored["model"]
    for name, check in _CHECKS.items():
        if not isinstance(model, dict) or name not in model or not check(model[name]):
            raise damaged(layer.name(), f"its '{name}' is missing or impossible")
    found = model["choices"]
    lists = {"global_terms": tuple(found["global_terms"]), "rounds": tuple(map(tuple, found["rounds"]))}
    parts = {
        "choices": Choices(**{**found, **lists}),
        "effects": {term: SlopeSummary(**each) for term, each in model["effects"].items()},
    }
    return StoredModel(**{**{name: model[name] for name in _CHECKS}, **parts})
