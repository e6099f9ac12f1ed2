"""Parameter values, in the terms that the engine uses."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingFeatureSource, QgsProperty

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.layers.compat import parameter_as_fields, plain
from .parameters import CHOICES

# Parameters that pass straight to the engine, under their own name in lower case unless given here.
_OPTIONS = (
    "KERNEL BANDWIDTH_TYPE BANDWIDTH CRITERION MIN_BANDWIDTH MAX_BANDWIDTH "
    "ALPHA CORRECTION REPLICATES SEED FAMILY EVENT INTERVAL "
    "DEGREES_OF_FREEDOM SPEARMAN PERMUTATION_TEST EFFECTIVE_PARAMETERS "
    "TERMS MODEL NULL_MODELS RESELECT METHOD REFIT "
    "CONSTANT_ODDS_RATIO VARIANCE UNITS MAX_ITERATIONS SCENARIO COUNT"
)
_KEYWORDS = {"BANDWIDTH_TYPE": "adaptive"}


class Settings:
    def __init__(
        self, tool: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self.tool, self.parameters, self.context = tool, parameters, context

    def has(self, name: str) -> bool:
        return self.tool.parameterDefinition(name) is not None

    def is_set(self, name: str) -> bool:
        value = self.parameters.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        return plain(value) is not None and not (isinstance(value, str) and not value)

    def source(self, name: str = "INPUT") -> QgsProcessingFeatureSource:
        source = self.tool.parameterAsSource(self.parameters, name, self.context)
        if source is None:
            raise InputError(self.tool.invalidSourceError(self.parameters, name))
        return source

    def fields(self, name: str) -> list[str]:
        return parameter_as_fields(self.tool, self.parameters, name, self.context) if self.has(name) else []

    def __getitem__(self, name: str) -> Any:
        """The value of a choice, number, switch, text or single field; None if it is left empty."""
        definition, arguments = self.tool.parameterDefinition(name), (self.parameters, name, self.context)
        if definition.type() == "enum":
            values = [CHOICES[name][label] for label in definition.options()]
            if definition.allowMultiple():
                return [values[index] for index in self.tool.parameterAsEnums(*arguments)]
            return values[self.tool.parameterAsEnum(*arguments)]
        if definition.type() == "boolean":
            return self.tool.parameterAsBoolean(*arguments)
        if definition.type() in ("number", "distance"):
            given = self.is_set(name) or plain(definition.defaultValue()) is not None
            if not given:
                return None
            value = self.tool.parameterAsDouble(*arguments)
            return (
                int(value)
                if value.is_integer() and definition.dataType() == definition.Type.Integer
                else value
            )
        return self.tool.parameterAsString(*arguments) or None

    def options(self) -> dict[str, Any]:
        """Keyword arguments for the engine, from those of the shared parameters that this tool has."""
        return {_KEYWORDS.get(name, name.lower()): self[name] for name in _OPTIONS.split() if self.has(name)}

    def record(self) -> list[str]:
        """Every setting that has a value, for the result's metadata."""
        lines = []
        for definition in self.tool.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind == "field":
                value = ", ".join(self.fields(name)) or None
            elif kind == "source":
                value = self.source(name).sourceName() if self.is_set(name) else None
            elif name == "BANDWIDTH_TYPE":
                value = "adaptive" if self[name] else "fixed"
            else:
                value = self[name] if kind in ("enum", "boolean", "number", "distance", "string") else None
            if value is not None:
                lines.append(f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {value}")
        return lines
