"""Parameter values, in the terms that the engine uses."""

from __future__ import annotations

import inspect
from typing import Any, Callable

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsRasterLayer,
)

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.families.table import AUTOMATIC
from ...gw_plugin.layers.compat import parameter_as_fields, plain
from ...gw_plugin.layers.databases import without_password
from .parameters import CHOICES

# Parameters of these types pass straight to the engine, under their own name in lower case.
_OPTION_TYPES = ("enum", "boolean", "number", "distance", "string")
# The input is read with these, whichever tool has them.
_FOR_READING = ("INTERACTIONS", "NETWORK_TOLERANCE", "DIRECTIONAL", "ANGLE", "STRETCH")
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
        # A cell left blank in the batch dialog arrives as a definition with nothing in it.
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        elif isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        return plain(value) is not None and not (isinstance(value, str) and not value)

    def source(self, name: str = "INPUT") -> QgsProcessingFeatureSource:
        source = self.tool.parameterAsSource(self.parameters, name, self.context)
        if source is None:
            raise InputError(self.tool.invalidSourceError(self.parameters, name))
        return source

    def layer(self, name: str) -> QgsMapLayer | None:
        """The layer behind a source or an extent, which Processing hides."""
        value = self.parameters.get(name)
        value = value if isinstance(value, QgsMapLayer) else getattr(value, "source", value)
        read = self.tool.parameterAsLayer if name == "EXTENT" else self.tool.parameterAsVectorLayer
        return read({name: value}, name, self.context)

    def layers(self) -> list[QgsMapLayer]:
        """Every one that the run is given to read."""
        names = [
            each.name() for each in self.tool.parameterDefinitions() if each.type() in ("source", "extent")
        ]
        return [
            *self.rasters(),
            *(layer for name in names if self.is_set(name) and (layer := self.layer(name)) is not None),
        ]

    def fields(self, name: str) -> list[str]:
        return parameter_as_fields(self.tool, self.parameters, name, self.context) if self.has(name) else []

    def rasters(self) -> list[QgsRasterLayer]:
        """Those of numbers, and then those of classes. One that is in both lists is meant as classes."""
        classes = self.rasters_in("CLASS_RASTERS")
        sources = [each.source() for each in classes]
        return [*(each for each in self.rasters_in("RASTERS") if each.source() not in sources), *classes]

    def rasters_in(self, parameter: str) -> list[QgsRasterLayer]:
        given = self.parameters.get(parameter) if self.has(parameter) and self.is_set(parameter) else None
        if isinstance(given, QgsProperty):
            given = given.value(self.context.expressionContext())[0]
        layers = []
        # One by one, since QGIS silently leaves out of a list whatever it cannot open.
        for each in given if isinstance(given, (list, tuple)) else [given] if given else []:
            found = self.tool.parameterAsLayerList({parameter: each}, parameter, self.context)
            if not found or not all(isinstance(one, QgsRasterLayer) and one.isValid() for one in found):
                name = each.name() if hasattr(each, "name") else each
                raise InputError(f"'{name}' cannot be opened as a raster. Choose a raster layer or file.")
            layers += found
        return layers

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

    @property
    def family(self) -> str:
        """A logarithm is a measurement, which leaves the automatic choice nothing to decide."""
        is_logged = set(self.fields("DEPENDENT")) & set(self.fields("LOGGED"))
        return "gaussian" if is_logged and self["FAMILY"] == AUTOMATIC else str(self["FAMILY"])

    def options(self, function: Callable[..., Any]) -> dict[str, Any]:
        """Keyword arguments for `function`: every option that the tool does not read itself."""
        taken, options = inspect.signature(function).parameters, {}
        for definition in self.tool.parameterDefinitions():
            name = definition.name()
            if definition.type() not in _OPTION_TYPES or name in (*self.tool.READS_ITSELF, *_FOR_READING):
                continue
            keyword = _KEYWORDS.get(name, name.lower())
            if keyword not in taken:
                raise TypeError(
                    f"gw:{self.tool.name()} has the parameter {name}, but {function.__name__}() takes no "
                    f"'{keyword}'. Add that argument, or list {name} in the tool's READS_ITSELF."
                )
            options[keyword] = self.family if name == "FAMILY" else self[name]
        # The multiscale model takes the rows' units and the coefficients' units under one keyword.
        if self.fields("UNIT") and options.pop("units", "original") != "original":
            raise InputError("With a unit, the coefficients cannot be standardised. Clear one of the two.")
        return options

    def record(self) -> list[str]:
        """Every setting that has a value, for the result's metadata."""
        lines = []
        for definition in self.tool.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind == "field":
                value = ", ".join(self.fields(name)) or None
            elif kind == "source":
                value = without_password(self.source(name).sourceName()) if self.is_set(name) else None
            elif kind == "multilayer":
                value = ", ".join(without_password(layer.name()) for layer in self.rasters_in(name)) or None
            elif name == "BANDWIDTH_TYPE":
                value = "adaptive" if self[name] else "fixed"
            else:
                value = self[name] if kind in _OPTION_TYPES else None
            if value is not None:
                lines.append(f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {value}")
        return lines
