"""A result layer as a model: its data are read and checked, and it is fitted again as it was."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.models.reuse.refit import MODELS, refit
from ...gw_plugin.engine.runtime.progress import SILENT
from ...gw_plugin.layers import fingerprint
from ...gw_plugin.layers.naming import value_bands
from ...gw_plugin.layers.reader import Wanted, read_rows
from ...gw_plugin.layers.sampling import Band
from ...gw_plugin.layers.stored_model import (
    RUN_AGAIN,
    StoredModel,
    damaged,
    is_number,
    is_switch,
    is_text,
    is_whole,
    list_of,
    read_stored_model,
)
from .distances import LAYERS
from .inputs import read_model, spatial_weights
from .run import Run

# A stored path is opened only as one of these formats, none of which can point to a server.
_PLAIN_RASTERS = ["GTiff", "HFA", "AAIGrid", "EHdr", "netCDF", "GPKG", "SAGA"]
_PLAIN_VECTORS = ["GPKG", "ESRI Shapefile", "FlatGeobuf", "CSV"]
# By more than this, residuals differ for another reason than where an iteration happened to stop.
_SAME_FIT = 1e-5


def _is_plain_file(source: str, kind: int, drivers: list[str]) -> bool:
    path = Path(source)
    if source[:2].strip("/\\") == "" or source.startswith("/vsi") or not path.is_absolute():
        return False
    return path.is_file() and gdal.IdentifyDriverEx(source, kind, drivers) is not None


def _route_layers(name: str, stored: StoredModel, context: QgsProcessingContext) -> dict[str, QgsVectorLayer]:
    """The network or the table of distances: the project's layer, or else a plain file on this computer."""
    project, layers = context.project(), {}
    for parameter, source in stored.layers.items():
        if parameter not in LAYERS:
            raise damaged(name, f"its layer '{parameter}' is unknown")
        shown = (
            [each for each in project.mapLayers().values() if each.publicSource() == source]
            if project
            else []
        )
        path = source.split("|layername=")[0]
        if (
            not shown
            and source.count("|") <= (path != source)
            and _is_plain_file(path, gdal.OF_VECTOR, _PLAIN_VECTORS)
        ):
            shown = [QgsVectorLayer(source, parameter.lower(), "ogr")]
        if not (shown and isinstance(shown[0], QgsVectorLayer) and shown[0].isValid()):
            raise InputError(
                f"The model of '{name}' takes its distances from a layer that cannot be found "
                f"({source[:200]}). Add that layer to the project."
            )
        layers[parameter] = shown[0]
    return layers


def _is_value_for(definition: Any, value: Any) -> bool:
    """No layer, file or expression can be among them."""
    kind = definition.type()
    if kind in ("field", "enum"):
        one = (
            is_text
            if kind == "field"
            else lambda each: is_whole(each) and 0 <= each < len(definition.options())
        )
        return list_of(one)(value) if definition.allowMultiple() else one(value)
    check = {"boolean": is_switch, "number": is_number, "string": is_text}.get(kind)
    return check is not None and check(value) and bool(definition.checkValueIsAcceptable(value))


def _tool_of(layer: QgsVectorLayer, stored: StoredModel) -> Any:
    known = QgsApplication.processingRegistry().providerById("gw").algorithm(stored.tool)
    if not getattr(known, "KEEPS_MODEL", False):
        raise damaged(layer.name(), f"'{stored.tool}' is no tool that keeps a model")
    tool = type(known)()
    tool.initAlgorithm()
    definitions = {each.name(): each for each in tool.parameterDefinitions()}
    for name, value in stored.parameters.items():
        if name not in definitions or not _is_value_for(definitions[name], value):
            raise damaged(layer.name(), f"its setting '{name}' is unknown or impossible")
    for name, needed in (("DEPENDENT", True), ("TIME", stored.choices.model == "space_time")):
        if needed and not stored.parameters.get(name):
            raise damaged(layer.name(), f"its setting '{name}' is missing")
    return tool


class _Quiet(QgsProcessingFeedback):
    """What the data called for was said when they were first fitted. Only progress is passed on."""

    def __init__(self, outer: QgsProcessingFeedback) -> None:
        super().__init__(False)
        self._outer = outer

    def setProgress(self, percent: float) -> None:
        self._outer.setProgress(percent)

    def isCanceled(self) -> bool:
        return bool(self._outer.isCanceled())


class ResultModel:
    """Making one reads the layer, and refuses it unless it holds the very data that were fitted.

    `run` is the run of the original tool that read them. Only `fit` may be called on another thread.
    """

    def __init__(
        self,
        layer: QgsVectorLayer,
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        polygons: bool = False,
    ) -> None:
        stored = self.stored = read_stored_model(layer)
        self.name, self.title = layer.name(), MODELS[stored.choices.model]
        tool = _tool_of(layer, stored)
        self._require_whole(layer)
        # The rasters' values are fields of the result.
        numeric = [*stored.parameters.get("EXPLANATORY", []), *stored.rasters]
        parameters = {**stored.parameters, "EXPLANATORY": numeric, "INPUT": layer}
        parameters.update(_route_layers(self.name, stored, context))
        self.run = Run(tool, parameters, context, _Quiet(feedback), stored.renamed)
        try:
            self.rows, self.arguments = read_model(self.run, polygons=polygons)
        except InputError as error:
            raise self._changed(
                f"its data can no longer be read as they were ({str(error).rstrip('.')})"
            ) from error
        self._require_same_values()

    @classmethod
    def given_to(cls, run: Run) -> ResultModel:
        """The layer in the parameter FITTED."""
        settings = run.settings
        if (layer := settings.layer("FITTED")) is None:
            raise InputError(run.tool.invalidSourceError(settings.parameters, "FITTED"))
        model = cls(layer, settings.context, run.feedback)
        run.outputs.protect(model.run.settings.layers())
        return model

    def _changed(self, how: str) -> InputError:
        return InputError(
            f"The layer '{self.name}' has changed since its model was fitted: {how}. Undo that, or run the "
            "model's tool again. Save the result as a GeoPackage, since other formats can change values."
        )

    def _require_whole(self, layer: QgsVectorLayer) -> None:
        stored, count = self.stored, layer.featureCount()
        if layer.subsetString() and count != stored.features:
            raise InputError(
                f"The layer '{self.name}' is filtered, and its model needs all {stored.features:,} features. "
                "Clear the filter under Layer, Filter."
            )
        if 0 <= count != stored.features:
            raise self._changed(f"it has {count:,} features, and had {stored.features:,}")
        for field in (stored.renamed.get(name, name) for name in stored.sums if name != fingerprint.PLACES):
            if layer.fields().lookupField(field) < 0:
                raise self._changed(f"its field '{field}' was deleted or renamed")

    def _require_same_values(self) -> None:
        stored, rows = self.stored, self.rows
        if len(rows.coords) != stored.used:
            raise self._changed(f"{len(rows.coords):,} features can be used, where {stored.used:,} were")
        if rows.geographic != stored.geographic:
            raise self._changed("it was given another CRS")
        name = fingerprint.first_change(rows, next(iter(self.run.settings.fields("TIME")), None), stored.sums)
        if name == fingerprint.PLACES:
            raise self._changed("features were moved, reshaped or reprojected")
        if name is not None:
            raise self._changed(f"values in '{stored.renamed.get(name, name)}' were edited")

    def result_numbers(self, fields: list[str]) -> dict[str, np.ndarray]:
        """These fields of the result itself, for the rows that were used."""
        try:
            found = read_rows(self.rows.source, Wanted(fields, geometry=False), SILENT)
        except InputError as error:
            raise self._changed(f"its results can no longer be read ({str(error).rstrip('.')})") from error
        if not np.array_equal(found.ids[found.usable], self.rows.ids[self.rows.usable]):
            raise self._changed("some of its results were edited")
        return found.numbers

    def fit(self, end: float) -> tuple[Any, list[str]]:
        """The model, and a warning if it is not the one that the layer shows. Progress runs up to `end`."""
        run, stored = self.run, self.stored
        arguments = {**self.arguments, **run.settings.options(getattr(gw_plugin, run.tool.NAME))}
        if stored.choices.model == "spatial_error":
            arguments["weights"] = spatial_weights(run, self.rows)
        try:
            fit = run.compute(refit, 0.1, end, choices=stored.choices, arguments=arguments)
        except InputError as error:
            raise InputError(
                f"The model stored with '{self.name}' cannot be fitted again: {error} {RUN_AGAIN}"
            ) from error
        if not fingerprint.differs(fit.residuals, self.rows.coords, stored.residual_sum, _SAME_FIT):
            return fit, []
        return fit, [
            f"Fitted again, the model of '{self.name}' is not quite the one that the layer shows. Another "
            f"release may have made it, or its stored settings were changed. {RUN_AGAIN}"
        ]

    def original_band(self, name: str) -> Band | None:
        """The raster from which this predictor was read, if it is still a plain file on this computer."""
        source, number = self.stored.rasters[name]
        if not _is_plain_file(source, gdal.OF_RASTER, _PLAIN_RASTERS):
            return None
        project = self.run.settings.context.project()
        # The project's layer has any CRS and no-data values that the user gave it.
        shown = [each for each in project.mapLayers().values() if each.source() == source] if project else []
        layer = next((each for each in shown if isinstance(each, QgsRasterLayer)), None)
        layer = layer or QgsRasterLayer(source, name, "gdal")
        return (
            Band(layer, name, number) if layer.isValid() and number in value_bands(layer).values() else None
        )


def matched_bands(run: Run, wanted: list[str], optional: list[str]) -> dict[str, Band]:
    """The run's rasters for the model's predictors: by name, or in their order if no name fits."""
    bands, names = run.bands, [*wanted, *optional]
    folded = {name.casefold(): name for name in names}
    found = {given if given in names else folded.get(given.casefold()): band for given, band in bands.items()}
    if set(found) == {None} and len(bands) in (len(wanted), len(names)):
        pairs = ", ".join(f"'{given}' as '{name}'" for given, name in zip(bands, names))
        run.warn([f"No raster is named as a predictor is, so they are taken in order: {pairs}."])
        return dict(zip(names, bands.values()))
    if None in found:
        raise InputError(
            f"The raster '{found[None].name}' matches none of the model's predictors ({', '.join(names)}). "
            "Leave it out, or give it the predictor's name in the Layers panel."
        )
    return {name: found[name] for name in names if name in found}
