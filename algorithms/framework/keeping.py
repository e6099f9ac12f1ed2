"""What a result layer is given, so that its model can be fitted again from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsVectorLayer,
)

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.effects.summary import SlopeSummary
from ...gw_plugin.engine.models.regressions.effects_result import EffectsResult
from ...gw_plugin.engine.models.reuse.refit import Choices
from ...gw_plugin.engine.results import Column
from ...gw_plugin.engine.runtime.progress import SILENT
from ...gw_plugin.layers import fingerprint, places
from ...gw_plugin.layers.compat import holds, is_virtual
from ...gw_plugin.layers.databases import without_password
from ...gw_plugin.layers.finding import source_to_store
from ...gw_plugin.layers.reader import Rows, features
from ...gw_plugin.layers.stored_model import StoredModel, runs_of
from ...gw_plugin.layers.writer import Layout
from .display import NO_MODEL
from .settings import Settings

if TYPE_CHECKING:
    from .run import Run

# A format may move values by this share of their spread. The refit then moves by about as much.
_ROUNDED = 1e-6
# Two spellings of one CRS put a place within this share of the map's width.
_SAME_CRS = 1e-3


def _parameters(settings: Settings) -> dict[str, Any]:
    """Every field, choice, switch, number and text that has a value, as a script would give it."""
    values: dict[str, Any] = {}
    for definition in settings.tool.parameterDefinitions():
        name, kind = definition.name(), definition.type()
        arguments = settings.parameters, name, settings.context
        if kind == "field":
            names = settings.fields(name)
            values[name] = (names if definition.allowMultiple() else names[0]) if names else None
        elif kind == "enum":
            several = definition.allowMultiple()
            values[name] = (settings.tool.parameterAsEnums if several else settings.tool.parameterAsEnum)(
                *arguments
            )
        elif kind in ("boolean", "number", "string"):
            values[name] = settings[name]
    return {name: value for name, value in values.items() if value is not None}


def _route_ids(settings: Settings, name: str, layer: QgsVectorLayer) -> list[list[int]] | None:
    """None if the whole of the network or table was used."""
    filtered = layer.providerType() == "ogr" and layer.subsetString()
    if not (filtered or isinstance(settings.parameters[name], QgsProcessingFeatureSourceDefinition)):
        return None
    request = QgsFeatureRequest().setNoAttributes().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    ids = [feature.id() for feature in features(settings.source(name), request, SILENT)]
    return runs_of(ids) if filtered or len(ids) != layer.featureCount() else None


def _as_fitted(run: Run, result: Any, robust: Any, columns: Sequence[Column], layout: Layout) -> StoredModel:
    rows, time = run.input, next(iter(run.settings.fields("TIME")), None)
    fit = getattr(result, "fit", result)  # a comparison has the model that it chose
    findings = fit.findings if isinstance(fit, EffectsResult) else None
    sums = fingerprint.fingerprint(rows, time)

    def written(prefix: str) -> dict[str, str]:
        return {each.variables[0]: name for each, name in zip(columns, layout.names) if each.prefix == prefix}

    # QGIS finds a field by its alias too, and in any case.
    fields = rows.source.fields()
    own = {
        name: fields.at(fields.lookupField(name)).name() for name in sums if name and name not in run.bands
    }
    names = {**{name: layout.own_names[field] for name, field in own.items()}, **written("raster")}
    routes = run.distances.layers
    return StoredModel(
        tool=run.tool.NAME,
        parameters=_parameters(run.settings),
        rasters={name: [source_to_store(band.layer), band.number] for name, band in run.bands.items()},
        classes={name: band.classes for name, band in run.bands.items() if band.classes is not None},
        layers={name: source_to_store(layer) for name, layer in routes.items()},
        renamed={name: field for name, field in names.items() if field != name},
        choices=Choices.of(result),
        geographic=rows.geographic,
        features=len(rows.ids),
        used=len(rows.coords),
        sums=sums,
        residual_sum=fingerprint.total(fit.residuals, rows.coords),
        verdicts=dict(getattr(findings or robust, "verdicts", {})),
        term_fields={prefix: written(prefix) for prefix in (("b", "se", "dif") if findings else ("rse",))},
        effects={term: SlopeSummary.of(findings, term) for term in findings.verdicts} if findings else {},
        pairing=None,
        residual_field=next(name for each, name in zip(columns, layout.names) if each.name == "residual"),
        route_ids=next((_route_ids(run.settings, *each) for each in routes.items()), None),
        route_sums=run.distances.sums,
        timed_on_map=False,
        fault="",
    )


def _with_sums_of(rows: Rows, stored: StoredModel) -> StoredModel:
    time = stored.parameters.get("TIME")
    return replace(stored, sums=fingerprint.fingerprint(rows, time), pairing=fingerprint.pairing(rows, time))


def _crs_fault(run: Run, layer: QgsVectorLayer) -> str:
    """A format may keep the coordinates, but not what they mean."""
    if run.settings.fields("SPEED") and not places.is_known(layer.crs()):
        return "it has no CRS, which travel times need"
    coords = run.input.coords
    transform = places.transform_between(run.input.crs, layer.crs(), run.settings.context.transformContext())
    shifts = coords - places.transformed(coords, transform) if transform is not None else 0 * coords
    return "" if np.abs(shifts).max() <= _SAME_CRS * np.ptp(coords, axis=0).max() else "it has another CRS"


def _as_written(run: Run, stored: StoredModel, layer: QgsVectorLayer) -> StoredModel:
    """With the sums of the layer itself, which is read back, if that holds the data but for rounding."""
    from .result_data import Changed, ResultData  # which needs a Run

    routes, context = run.distances.layers, run.settings.context
    try:
        data = ResultData(layer, stored, routes, context, QgsProcessingFeedback(False), tolerance=_ROUNDED)
        if fault := _crs_fault(run, layer):
            raise Changed(layer.name(), fault)
    except InputError as error:
        fault = error.fault if isinstance(error, Changed) else str(error).rstrip(".")
        output = run.outputs.destinations["OUTPUT"]
        remedy = (
            ""
            if output.is_temporary or output.suffix == ".gpkg"
            else " A GeoPackage keeps the data as they are."
        )
        run.warn([f"{output.as_subject} {NO_MODEL}: as it was written, {fault}.{remedy}"])
        return replace(stored, fault=without_password(fault))
    return _with_sums_of(data.rows, stored)


def _is_copied_exactly(run: Run, stored: StoredModel) -> bool:
    """Stored numbers and text are, to a GeoPackage or to memory. A virtual field may differ each time."""
    output, fields = run.outputs.destinations["OUTPUT"], run.input.source.fields()
    indices = [fields.lookupField(name) for name in stored.sums if name and name not in run.bands]
    return (output.is_temporary or output.suffix == ".gpkg") and all(
        (fields.at(at).isNumeric() or holds(fields.at(at), "String", "Bool")) and not is_virtual(fields, at)
        for at in indices
    )


def stored_model(
    run: Run, result: Any, robust: Any, columns: Sequence[Column], layout: Layout
) -> dict[str, Any] | None:
    """`robust` are the result's robust tests, if any. It warns if the written layer is no model."""
    output = run.outputs.destinations["OUTPUT"]
    if not layout.own_names:
        run.warn([f"{output.as_subject} {NO_MODEL}, since it lacks the input's fields."])
        return None
    for layer in run.distances.layers.values():
        if layer.providerType() == "memory" and not output.is_temporary:
            run.warn(
                [
                    f"The model takes its distances from the temporary layer '{layer.name()}', and cannot "
                    "predict once that is gone. Save that layer to a file, and fit with the file."
                ]
            )
    stored = _as_fitted(run, result, robust, columns, layout)
    if _is_copied_exactly(run, stored):  # reading it back would add a third to a quick fit's time
        return _with_sums_of(run.input, stored).to_json()
    with run.outputs.written("OUTPUT") as layer:
        return _as_written(run, stored, layer).to_json()
