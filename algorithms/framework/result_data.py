"""The data in a result layer, read as its tool read them, and checked against its stored model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback, QgsVectorLayer

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.runtime.progress import SILENT
from ...gw_plugin.layers import fingerprint
from ...gw_plugin.layers.reader import Wanted, read_rows
from ...gw_plugin.layers.stored_model import (
    StoredModel,
    damaged,
    is_number,
    is_switch,
    is_text,
    is_whole,
    list_of,
)
from .inputs import read_data
from .run import Rereading, Run

# By more than this, residuals differ for another reason than where an iteration happened to stop.
SAME_FIT = 1e-5


class Changed(InputError):
    """`how` says what a user must have done. `fault` says the same of a layer that was only just written."""

    def __init__(self, name: str, how: str, fault: str = "") -> None:
        super().__init__(
            f"The layer '{name}' has changed since its model was fitted: {how}. Undo that, or run the "
            "model's tool again. Save the result as a GeoPackage, since other formats can change values."
        )
        self.fault = fault or how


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


class ResultData:
    """Making one reads the layer, and refuses it unless it holds the very data that `stored` was fitted to.

    `run` is the run of the original tool that read them. `routes` gives it any network or table of
    distances, which is not read here. Values may differ by the `tolerance`.
    """

    def __init__(
        self,
        layer: QgsVectorLayer,
        stored: StoredModel,
        routes: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        polygons: bool = False,
        tolerance: float = fingerprint.TOLERANCE,
    ) -> None:
        self.stored, self.name = stored, layer.name()
        tool = _tool_of(layer, stored)
        self._require_whole(layer)
        # The rasters' values are fields of the result.
        parameters = {**stored.parameters, "INPUT": layer, **routes}
        for name in stored.rasters:
            kind = "CATEGORICAL" if name in stored.classes else "EXPLANATORY"
            parameters[kind] = [*parameters.get(kind, []), name]

        def read(rereading: Rereading) -> None:
            self.run = Run(tool, parameters, context, _Quiet(feedback), rereading)
            try:
                self.rows, self.arguments = read_data(self.run, polygons=polygons)
            except InputError as error:
                how = f"its data can no longer be read as they were ({str(error).rstrip('.')})"
                raise Changed(self.name, how) from error

        read(Rereading(stored.renamed, (), stored.timed_on_map))
        if booleans := fingerprint.recoded_booleans(self.rows, self.time, stored.sums, tolerance):
            read(replace(self.run.rereading, booleans=booleans))
        self._require_same_values(tolerance)
        self._require_own_residuals(layer)

    @property
    def time(self) -> str | None:
        return next(iter(self.run.settings.fields("TIME")), None)

    def _require_whole(self, layer: QgsVectorLayer) -> None:
        stored, count = self.stored, layer.featureCount()
        if layer.subsetString() and count != stored.features:
            raise InputError(
                f"The layer '{self.name}' is filtered, and its model needs all {stored.features:,} features. "
                "Clear the filter under Layer, Filter."
            )
        if not layer.isSpatial():
            raise Changed(self.name, "it has no geometry")
        if 0 <= count != stored.features:
            raise Changed(self.name, f"it has {count:,} features, and had {stored.features:,}")
        for field in (stored.renamed.get(name, name) for name in stored.sums if name != fingerprint.PLACES):
            if layer.fields().lookupField(field) < 0:
                raise Changed(self.name, f"its field '{field}' was deleted or renamed")

    def _require_same_values(self, tolerance: float) -> None:
        stored, rows = self.stored, self.rows
        if len(rows.coords) != stored.used:
            raise Changed(self.name, f"{len(rows.coords):,} features can be used, where {stored.used:,} were")
        if rows.geographic != stored.geographic:
            raise Changed(self.name, "it was given another CRS", "it has another CRS")
        name = fingerprint.first_change(rows, self.time, stored.sums, tolerance)
        if name == fingerprint.PLACES:
            raise Changed(self.name, "features were moved, reshaped or reprojected", "its shapes differ")
        if name is not None:
            values = f"values in '{stored.renamed.get(name, name)}'"
            raise Changed(self.name, f"{values} were edited", f"{values} differ")
        if stored.pairing is not None and fingerprint.paired_otherwise(rows, self.time, stored.pairing):
            raise Changed(self.name, "values were swapped between features")

    def _require_own_residuals(self, layer: QgsVectorLayer) -> None:
        """Two models of the same data differ in these."""
        field = self.stored.residual_field
        if layer.fields().lookupField(field) < 0:
            return
        residuals = self.result_numbers([field], may_be_null=True)[field]
        if np.isnan(residuals).all() or fingerprint.differs(
            residuals, self.rows.coords, self.stored.residual_sum, SAME_FIT
        ):
            how = f"another result's style was pasted onto it, with its model, or '{field}' was edited"
            raise Changed(self.name, how, f"values in '{field}' differ")

    def result_numbers(self, fields: list[str], may_be_null: bool = False) -> dict[str, np.ndarray]:
        """These fields of the result itself, for the rows that were used."""
        try:
            found = read_rows(self.rows.source, Wanted(optional=fields, geometry=False), SILENT)
        except InputError as error:
            how = f"its results can no longer be read ({str(error).rstrip('.')})"
            raise Changed(self.name, how) from error
        # A database need not return its rows in the same order twice.
        order = found.ids.argsort()
        used = order[found.ids.searchsorted(self.rows.ids[self.rows.usable], sorter=order)]
        numbers = {name: values[used] for name, values in found.numbers.items()}
        if not may_be_null and any(np.isnan(values).any() for values in numbers.values()):
            raise Changed(self.name, "some of its results were edited")
        return numbers
