"""A result layer as a model: it finds its own record and its network, and is fitted again as it was."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsVectorLayer,
)

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.base.labels import label
from ...gw_plugin.engine.models.reuse.refit import MODELS, refit
from ...gw_plugin.engine.runtime.progress import SILENT
from ...gw_plugin.layers import finding, fingerprint
from ...gw_plugin.layers.classes import class_names, names_for_model
from ...gw_plugin.layers.databases import without_password
from ...gw_plugin.layers.naming import value_bands
from ...gw_plugin.layers.reader import Wanted, read_rows
from ...gw_plugin.layers.record import records_of
from ...gw_plugin.layers.sampling import Band, with_rasters
from ...gw_plugin.layers.stored_model import (
    RUN_AGAIN,
    StoredModel,
    Unreadable,
    damaged,
    ids_in,
    read_stored_model,
)
from .distances import LAYERS
from .inputs import spatial_weights
from .result_data import SAME_FIT, ResultData
from .run import Run

# Networks whose sums differ by less are the same, transformed by other versions of PROJ.
_SAME_ROUTES = 1e-6


def _route_layers(
    layer: QgsVectorLayer, stored: StoredModel, context: QgsProcessingContext
) -> Iterator[dict[str, QgsVectorLayer]]:
    """Each layer that may be the model's network or table of distances, under its parameter."""
    if not stored.layers:
        yield {}
        return
    (parameter, source), *others = stored.layers.items()
    if others or parameter not in LAYERS:
        raise damaged(layer.name(), f"its layer '{parameter}' is unknown")
    search, by_id = (source, "ogr", context.project()), stored.route_ids is not None
    for found in chain(finding.in_place(*search, by_id), finding.moved(*search, layer, by_id)):
        yield {parameter: found}
    raise InputError(
        f"The model of '{layer.name()}' takes its distances from a layer that cannot be found "
        f"({without_password(source)[:200]}). Add that layer to the project."
    )


def _as_chosen(layer: QgsVectorLayer, runs: list[list[int]] | None) -> QgsVectorLayer:
    """With only those features that were selected, or that passed a filter."""
    if runs is None:
        return layer
    return layer.materialize(QgsFeatureRequest().setFilterFids(ids_in(runs, layer.allFeatureIds())))


class ResultModel(ResultData):
    """`routes` has its network or table of distances. Only `fit` may be called on another thread."""

    def __init__(
        self,
        layer: QgsVectorLayer,
        stored: StoredModel,
        routes: dict[str, QgsVectorLayer],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        polygons: bool,
    ) -> None:
        chosen = {name: _as_chosen(each, stored.route_ids) for name, each in routes.items()}
        super().__init__(layer, stored, chosen, context, feedback, polygons)
        self._layer, self.title = layer, MODELS[stored.choices.model]
        self.routes: list[QgsMapLayer] = list(routes.values())
        self.arguments.update(self.run.distances.argument(self.rows))
        sums, expected = self.run.distances.sums, stored.route_sums
        if expected is not None and not (
            len(sums) == len(expected) and np.allclose(sums, expected, _SAME_ROUTES, 0)
        ):
            raise InputError(
                f"The model of '{self.name}' takes its distances from a layer that has changed since it was "
                f"fitted ({', '.join(each.name() for each in self.routes)}). Undo that, or run the model's "
                "tool again."
            )

    @classmethod
    def of(
        cls,
        layer: QgsVectorLayer,
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        polygons: bool = False,
    ) -> ResultModel:
        """From the first of the layer's records that is its own. If none is, the first refusal is raised."""
        refusals: list[InputError] = []
        for text in records_of(layer):
            try:
                stored = read_stored_model(layer.name(), text)
                for routes in _route_layers(layer, stored, context):
                    try:
                        return cls(layer, stored, routes, context, feedback, polygons)
                    except InputError as error:
                        refusals.append(error)
            except InputError as error:
                refusals.append(error)
            if isinstance(refusals[0], Unreadable):
                break
        if refusals:
            raise refusals[0]
        raise InputError(
            f"The layer '{layer.name()}' holds no model. Choose a result of the effects model, GWR, "
            "multiscale GWR, space-time GWR or the comparison. If it is a copy of one, use the original: "
            "exporting leaves the model behind, and so does copying a file without the .qml beside it."
        )

    @classmethod
    def given_to(cls, run: Run) -> ResultModel:
        """The layer in the parameter FITTED."""
        settings = run.settings
        if (layer := settings.layer("FITTED")) is None:
            raise InputError(run.tool.invalidSourceError(settings.parameters, "FITTED"))
        model = cls.of(layer, settings.context, run.feedback)
        run.outputs.protect(model.routes)
        return model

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
        if stored.has_superseded_effects:
            return fit, [
                f"'{self.name}' was made by an earlier release, whose effects model could be wrong for "
                "amounts, counts and joined data. It was fitted again by the corrected model, so what "
                "follows can differ from the layer's own fields."
            ]
        if not fingerprint.differs(fit.residuals, self.rows.coords, stored.residual_sum, SAME_FIT):
            return fit, []
        return fit, [
            f"Fitted again, the model of '{self.name}' is not quite the one that the layer shows. Another "
            f"release may have made it, or its stored settings were changed. {RUN_AGAIN}"
        ]

    def _was_sampled_from(self, band: Band) -> bool:
        field, context = self.stored.renamed.get(band.name, band.name), self.run.settings.context
        with suppress(InputError):
            numbers, labels = ([field], []) if band.classes is None else ([], [field])
            rows = read_rows(self.rows.source, Wanted(numbers, labels, keep_polygons=True), SILENT)
            again = with_rasters(rows, {"": band}, context.transformContext(), SILENT)
            if len(again.coords) != len(rows.coords):
                return False
            if labels:
                return list(again.labels[""]) == list(map(label, again.labels[field]))
            return bool(np.allclose(again.numbers[""], again.numbers[field], 1e-6))
        return False

    def original_band(self, name: str) -> Band | None:
        """The raster from which this predictor was read. Elsewhere, a file must have the very same values."""
        source, number = self.stored.rasters[name]
        search = source, "gdal", self.run.settings.context.project()

        def bands(layers: Iterator[QgsMapLayer]) -> Iterator[Band]:
            return (
                Band(each, name, number, self.stored.classes.get(name))
                for each in layers
                if number in value_bands(each).values()
            )

        elsewhere = filter(self._was_sampled_from, bands(finding.moved(*search, self._layer)))
        return next(chain(bands(finding.in_place(*search)), elsewhere), None)

    def matched_bands(self, run: Run, wanted: list[str], optional: list[str]) -> dict[str, Band]:
        """The run's rasters for these predictors. A category's is read as classes, from either list."""
        bands = _matched(run, wanted, optional)
        for name, band in bands.items():
            if name in self.run.settings.fields("CATEGORICAL"):
                own, levels = class_names(band.layer, band.number), set(map(label, self.rows.labels[name]))
                band.classes = names_for_model(own, self.stored.classes.get(name, {}), levels)
            elif band.classes is not None:
                raise InputError(
                    f"The raster '{band.name}' is given as classes, but the model uses '{name}' as a number. "
                    "Give it among the other rasters."
                )
        return bands


def _matched(run: Run, wanted: list[str], optional: list[str]) -> dict[str, Band]:
    """By name, or in order if the names tell nothing."""
    bands, names = run.bands, [*wanted, *optional]
    folded = {name.casefold(): name for name in names}
    found = {given if given in names else folded.get(given.casefold()): band for given, band in bands.items()}
    alike = any(name not in value_bands(band.layer) for name, band in bands.items())
    if (set(found) == {None} or (alike and None in found)) and len(bands) in (len(wanted), len(names)):
        pairs = ", ".join(f"'{given}' as '{name}'" for given, name in zip(bands, names))
        run.warn(
            [f"The rasters' names do not say which is which predictor, so they are taken in order: {pairs}."]
        )
        return dict(zip(names, bands.values()))
    if None in found:
        raise InputError(
            f"The raster '{found[None].name}' matches none of the model's predictors ({', '.join(names)}). "
            "Leave it out, or give it the predictor's name in the Layers panel."
        )
    return {name: found[name] for name in names if name in found}
