"""Saved models and scripts depend on these names. public_names.json may grow, but never change."""

import inspect
import json
from pathlib import Path

import pytest
from making import LAYER_TOOLS, TABLE, arguments, frame, legend_rules, make_layer, shown
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm
from qgis_session import run

import gw_plugin as gw
from gw_plugin.layers.compat import plain

PINNED = json.loads(Path(__file__).with_name("public_names.json").read_text(encoding="utf-8"))


def tools():
    every = QgsApplication.processingRegistry().providerById("gw").algorithms()
    return {tool.name(): tool for tool in every if not isinstance(tool, QgsProcessingModelAlgorithm)}


def describe_tool(tool):
    def parameter(definition):
        optional = bool(definition.flags() & definition.Flag.FlagOptional)
        return f"{definition.type()}{', optional' * optional}, default {plain(definition.defaultValue())}"

    definitions, name = tool.parameterDefinitions(), tool.name()
    added = (
        frame(run(name, **arguments(name, make_layer()))["OUTPUT"]).columns[len(TABLE.columns) :]
        if name in LAYER_TOOLS
        else []
    )
    return {
        "parameters": {definition.name(): parameter(definition) for definition in definitions},
        "choices": {
            definition.name(): "|".join(definition.options()) + "|"
            for definition in definitions
            if definition.type() == "enum"
        },
        "outputs": " ".join(output.name() for output in tool.outputDefinitions()),
        "fields": " ".join(added),
    }


def describe_function(name):
    return [
        f"{each.name}={each.default!r}" if each.default is not each.empty else each.name
        for each in inspect.signature(getattr(gw, name)).parameters.values()
    ]


def test_everything_is_pinned():
    assert set(PINNED["tools"]) == set(tools())
    assert set(PINNED["functions"]) == {name for name in gw.__all__ if name.islower()}


@pytest.mark.parametrize("name", PINNED["tools"])
def test_a_tool_keeps_its_public_names(name):
    pinned, now = PINNED["tools"][name], describe_tool(tools()[name])
    assert pinned["parameters"].items() <= now["parameters"].items()
    for new in now["parameters"].keys() - pinned["parameters"].keys():
        assert ", optional" in now["parameters"][new] or not now["parameters"][new].endswith("None")
    assert all(now["choices"][key].startswith(options) for key, options in pinned["choices"].items())
    for kind in ("outputs", "fields"):
        assert set(pinned[kind].split()) <= set(now[kind].split())


@pytest.mark.parametrize("name", PINNED["functions"])
def test_a_function_keeps_its_arguments(name):
    pinned = PINNED["functions"][name].split("; ")
    assert [each for each in describe_function(name) if each in pinned] == pinned


def test_styles_stored_in_format_1_still_open(project):
    layer = make_layer()
    themes = [
        {"field": field, "title": f"Title {field}", "kind": "signed", "significance": "u", "dropped": False}
        for field in "ab"
    ]
    classes = [{"low": float("-inf"), "high": float("inf"), "colour": "#2166ac", "label": "All"}]
    layer.setCustomProperty(
        "gw_toolbox/result",
        json.dumps({"version": 1, "themes": themes, "styles": {"a": classes, "b": classes}}),
    )
    project.addMapLayer(layer)
    assert layer.styleManager().setCurrentStyle("Title b")
    assert shown(layer) == {"b", "u"} and legend_rules(layer)[0].label() == "All"
