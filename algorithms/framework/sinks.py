"""Writes one layer output: first as a trial, before the computation, and then in earnest."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
)
from qgis.PyQt import sip

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.runtime.progress import Progress
from ...gw_plugin.layers import fidelity
from ...gw_plugin.layers.destinations import Destination, WriteError
from ...gw_plugin.layers.writer import Content, Layout, add_all

_TRIAL_ROWS = 20
# Bounds reach this many times the layer's width beyond it.
_ROOM_TO_EDIT = 10


def redirected(value: Any, place: str, load: bool = True) -> Any:
    """An output's value with another place. Its encoding is kept, and with `load` its place on the map."""
    if not isinstance(value, QgsProcessingOutputLayerDefinition):
        return place
    copy = QgsProcessingOutputLayerDefinition(value)
    copy.sink = QgsProperty.fromValue(place)
    if not load:
        copy.destinationProject = None
    return copy


@dataclass(frozen=True)
class Written:
    """`changes` says what the format did to the data, in phrases that follow "The format …"."""

    identifier: str
    layout: Layout
    changes: list[str]


@dataclass(frozen=True)
class Sink:
    """A tool's output `name`, whose raw parameter value is `value`."""

    tool: QgsProcessingAlgorithm
    name: str
    value: Any
    destination: Destination
    context: QgsProcessingContext

    def _options(self, content: Content) -> list[str]:
        # FlatGeobuf's index has no room for a feature without a geometry, and leaves it out.
        if self.destination.suffix == ".fgb" and content.lacks_geometries():
            return ["SPATIAL_INDEX=NO"]
        # MapInfo rounds coordinates to a grid across its bounds, whose cells would be centimetres wide.
        if self.destination.suffix == ".tab" and (box := content.extent()) is not None:
            box = box.buffered(_ROOM_TO_EDIT * max(box.width(), box.height()))
            return [f"BOUNDS={box.xMinimum()!r},{box.yMinimum()!r},{box.xMaximum()!r},{box.yMaximum()!r}"]
        return []

    def _create(self, content: Content, layout: Layout, started: Callable[[str], None]) -> tuple[Any, str]:
        create = partial(
            self.tool.parameterAsSink,
            {self.name: self.value},
            self.name,
            self.context,
            layout.fields,
            content.wkb_type,
            content.crs,
            layerOptions=self._options(content),
        )
        try:
            return create()
        except QgsProcessingException:
            if self.destination.table is None:
                raise
        # In a GeoPackage that it is also reading, QGIS 3.22 creates a table but then cannot open it.
        started("")
        return create()

    def write(
        self, content: Content, progress: Progress, started: Callable[[str], None], *, trial: bool = False
    ) -> Written | None:
        """None if this optional output was skipped. `started` is told once there is something to remove."""
        destination, layout = self.destination, content.layout(self.destination)
        try:
            sink, identifier = self._create(content, layout, started)
        except QgsProcessingException as error:
            raise WriteError(str(error).strip()) from error
        if sink is None:
            return None
        started(identifier)
        # A GeoPackage keeps every value, so the time to compare them is saved.
        compared = not destination.is_temporary and destination.suffix != ".gpkg" and not trial
        contents, count = fidelity.Contents(layout.fields), content.count
        features = layout.suited(content.features(progress.part(0, 0.6 if compared else 1)))
        if trial:
            sample = list(islice(features, _TRIAL_ROWS))
            if content.lacks_geometries():  # some formats drop such a feature
                sample[-1].clearGeometry()
            features, count = iter(sample), len(sample)
        try:
            add_all(sink, contents.noting(features) if compared else features, destination.path is not None)
        finally:
            # A file is complete only once its sink is gone, and a traceback can keep it alive.
            sip.delete(sink)
        if destination.is_temporary:
            return Written(identifier, layout, [])
        with fidelity.reopened(identifier) as layer:
            if loss := fidelity.loss_in(layer, layout.fields.names(), count):
                raise WriteError(loss)
            changes = contents.changes_in(layer, progress.part(0.6, 1)) if compared else []
            shapes = fidelity.geometry_changes(layer, content.wkb_type, content.crs) if compared else []
        changes += [f"holds the dates in '{layout.fields.at(at).name()}' as text" for at in layout.spelled]
        return Written(identifier, layout, changes + shapes)

    def _try(self, content: Content, destination: Destination, name: str) -> tuple[Path, ...]:
        """Writes a few rows to a file of this name in a scratch folder. Returns the files that this made."""
        folder = Path(tempfile.mkdtemp(prefix="gw_trial_"))
        try:
            value = redirected(self.value, str(folder / name), load=False)
            trial = replace(self, value=value, destination=replace(destination, path=folder / name))
            trial.write(content, Progress(), lambda _: None, trial=True)
            return tuple(file.relative_to(folder) for file in sorted(folder.rglob("*"), reverse=True))
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def rehearse(self, content: Content) -> Destination:
        """Learns whether the format can hold the result, which names it keeps, and which files it makes."""
        destination, path = self.destination, self.destination.path
        if path is None or destination.table is not None or destination.suffix == ".gpkg":
            return destination
        problems = []
        for attempt in (destination, replace(destination, plain_names=True)):
            try:
                return replace(attempt, files=self._try(content, attempt, path.name))
            except WriteError as error:
                problems.append(str(error))
            except OSError:  # with no scratch folder, the real file is still checked once it is written
                return destination
        if mended := content.mended(Progress()):
            return self.rehearse(mended)
        reason = problems[0].rpartition("OGR error: ")[2].rstrip(".)\n")
        raise InputError(
            f"The format of '{path.name}' cannot hold this result ({reason}). Write to a GeoPackage instead."
        )
