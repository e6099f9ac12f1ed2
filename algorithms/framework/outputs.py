"""A run's outputs: checked at the start, written at the end, and taken away if the run fails.

A result that cannot be written where it was asked for is handed over in a temporary place.
"""

from __future__ import annotations

import math
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingFeedback, QgsVectorLayer

from ...gw_plugin.engine.base.errors import Cancelled, InputError
from ...gw_plugin.engine.runtime.progress import Progress
from ...gw_plugin.layers.databases import without_password
from ...gw_plugin.layers.destinations import Destination, WriteError, spare_file
from ...gw_plugin.layers.fidelity import reopened
from ...gw_plugin.layers.stores import Store, stores_of
from ...gw_plugin.layers.writer import Content, InputChanged, Layout, Records
from .display import name_layer
from .settings import Settings
from .sinks import Sink, Written, redirected

Step = Callable[[QgsProcessingContext, QgsProcessingFeedback], None]


@contextmanager
def keeping_the_result(feedback: QgsProcessingFeedback, part: str) -> Iterator[None]:
    """A fault in the report or the style is shown, but does not cost the finished fit."""
    try:
        yield
    except Cancelled:
        raise
    except Exception as error:
        detail = str(error) if isinstance(error, (InputError, OSError)) else traceback.format_exc()
        feedback.reportError(f"The result is complete, but its {part} could not be made: {detail}")


class Outputs:
    def __init__(self, settings: Settings, feedback: QgsProcessingFeedback) -> None:
        self._settings, self._feedback = settings, feedback
        self.results: dict[str, Any] = {}
        self.afterwards: list[Step] = []
        self._started: dict[str, tuple[Destination, str]] = {}
        definitions = settings.tool.destinationParameterDefinitions()
        self.destinations = {
            definition.name(): Destination.of(
                settings.parameters.get(definition.name()),
                settings.context,
                definition.defaultFileExtension(),
            )
            for definition in definitions
        }
        self._inputs: list[tuple[str, list[Store]]] = []
        self.protect(settings.layers())
        for name in self.destinations:
            self._check(name)
        for definition in definitions:
            if definition.type() == "sink" and definition.name() != "OUTPUT":
                self.rehearse(definition.name(), Records([{"term": "intercept", "statistic": 0.5}]))

    def protect(self, layers: Sequence[QgsMapLayer]) -> None:
        """Refuses any output that would replace what is read to read these layers."""
        if all(each.is_temporary for each in self.destinations.values()):
            return
        self._inputs += [(layer.name(), stores_of(layer)) for layer in layers]
        for name in self.destinations:
            self._require_own_place(name)

    def _require_own_place(self, name: str) -> None:
        own = self.destinations[name]
        taken = [
            (f"an input of this run, '{without_password(label)}'", stores) for label, stores in self._inputs
        ]
        taken += [
            (f"another output of this run, {other}", each.stores)
            for other, each in self.destinations.items()
            if other != name
        ]
        for what, stores in taken:
            if own.replaces(stores):
                raise InputError(
                    f"Writing {name} to {own} would overwrite {what}. Choose another file or table."
                )

    def _check(self, name: str) -> None:
        self._require_own_place(name)
        self.destinations[name].require_writable()

    def _sink(self, name: str) -> Sink:
        settings = self._settings
        return Sink(
            settings.tool, name, settings.parameters.get(name), self.destinations[name], settings.context
        )

    def rehearse(self, name: str, content: Content) -> None:
        """Refuses, before the computation, a format that could not hold the result."""
        self.destinations[name] = self._sink(name).rehearse(content)
        if self.destinations[name].files:
            self._check(name)

    def require_geotiff(self, name: str) -> None:
        if self.destinations[name].suffix not in ("", ".tif", ".tiff"):
            raise InputError("The raster is written as a GeoTIFF. Give a file name that ends in .tif.")

    def numbers(self, **values: float) -> None:
        self.results.update(
            {
                name: (value if isinstance(value, int) else float(value)) if math.isfinite(value) else None
                for name, value in values.items()
            }
        )

    def _start(self, name: str, identifier: str) -> None:
        self._started[name] = self.destinations[name], identifier

    def _spare_file(self, name: str, suffix: str) -> Path:
        return spare_file(f"{self._settings.tool.name()}_{name.lower()}{suffix}")

    def _say_moved(self, wanted: Destination, error: Exception, place: str) -> None:
        self._feedback.pushWarning(
            f"{wanted.as_subject} could not be written: {without_password(str(error)).rstrip('.')}. So that "
            f"the result is not lost, it is in {place} instead. Save it somewhere lasting."
        )

    def _rescue(self, name: str, content: Content, progress: Progress, error: Exception) -> Written | None:
        wanted, sink = self.destinations[name], self._sink(name)

        def write_to(path: Path | None) -> Written | None:
            self._take_away(name)
            self.destinations[name] = Destination(path)
            value = redirected(sink.value, str(path or "memory:"))
            spare = Sink(sink.tool, name, value, self.destinations[name], sink.context)
            written = spare.write(content, progress, partial(self._start, name))
            self._say_moved(wanted, error, f"the temporary file '{path}'" if path else "a temporary layer")
            return written

        with suppress(WriteError, OSError):  # the disk may be full
            return write_to(self._spare_file(name, ".gpkg"))
        return write_to(None)

    def layer(self, name: str, content: Content, progress: Progress) -> Layout | None:
        """Writes a layer output. None if that optional output was skipped."""
        try:
            written = self._sink(name).write(content, progress, partial(self._start, name))
        except WriteError as error:
            if mended := content.mended(progress.part(0, 0)):
                self._take_away(name)
                return self.layer(name, mended, progress)
            written = self._rescue(name, content, progress, error)
        except InputChanged as changed:
            self._take_away(name)
            self._feedback.pushWarning(str(changed))
            return self.layer(name, changed.remains, progress)
        if written is None:
            if self._settings.is_set(name):
                raise InputError(self._settings.tool.invalidSinkError(self._settings.parameters, name))
            return None
        self.results[name] = written.identifier
        self._describe(written, self.destinations[name])
        return written.layout

    def _describe(self, written: Written, destination: Destination) -> None:
        layout = written.layout
        if layout.renamed:
            self._feedback.pushInfo(
                "Renamed to suit the format or to stay unique: "
                + "; ".join(f"{old} → {new}" for old, new in layout.renamed)
            )
        if layout.retyped:
            self._feedback.pushInfo(
                "Written as text, since they hold lists, maps, or values that do not fit the field's type or "
                f"length: {', '.join(map(repr, layout.retyped))}."
            )
        if layout.guarded:
            self._feedback.pushWarning(
                f"Some text in {', '.join(map(repr, sorted(layout.guarded)))} starts like a formula. An "
                "apostrophe was put before it, so that a spreadsheet will not run it."
            )
        if written.changes:
            self._feedback.pushWarning(
                f"The {destination.suffix or destination.provider} format {'; '.join(written.changes)}. "
                "A GeoPackage keeps everything as it is."
            )

    @contextmanager
    def written(self, name: str) -> Iterator[QgsVectorLayer]:
        """A layer output, as its next reader will find it."""
        if self.destinations[name].is_temporary and (
            layer := self._settings.context.getMapLayer(self.results[name])
        ):
            yield layer
            return
        with reopened(self.results[name]) as layer:
            yield layer

    def table(self, name: str, records: Sequence[dict[str, Any]]) -> None:
        self.layer(name, Records(records), Progress())

    def file(self, name: str, path: str, write: Callable[[str], None]) -> str:
        """Has `write` make a file output, elsewhere if it raises a WriteError. Returns where the file is."""
        wanted = self.destinations[name] = Destination(Path(path))
        self._start(name, path)
        try:
            write(path)
        except WriteError as error:
            context = self._settings.context
            details = context.layersToLoadOnCompletion().get(path)
            self._take_away(name)
            path = str(self._spare_file(name, wanted.suffix))
            self.destinations[name] = Destination(Path(path))
            self._start(name, path)
            write(path)
            if details is not None:
                context.addLayerToLoadOnCompletion(path, details)
            self._say_moved(wanted, error, f"the temporary file '{path}'")
        self.results[name] = path
        return path

    def name_layers(self, title: str) -> None:
        for definition in self._settings.tool.destinationParameterDefinitions():
            name = definition.name()
            if name in self.results:
                own = title if name == "OUTPUT" else f"{title} (table)"
                name_layer(self._settings.context, self.results[name], definition.description(), own)

    def style(self, name: str, step: Callable[..., None]) -> None:
        """Once the run has ended, `step` gets the output, its destination and the files that were read."""
        places = (each.place for _, stores in self._inputs for each in stores)
        files = [
            each for each in places if isinstance(each, Path) and each.suffix.lower() not in ("", ".gpkg")
        ]

        def guarded(context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> None:
            with keeping_the_result(feedback, "style"):
                step(self.results[name], self.destinations[name], files, context, feedback)

        self.afterwards.append(guarded)

    def _take_away(self, name: str) -> None:
        if name not in self._started:
            return
        (destination, identifier), context = self._started.pop(name), self._settings.context
        pending = context.layersToLoadOnCompletion()
        pending.pop(identifier, None)
        context.setLayersToLoadOnCompletion(pending)
        if context.temporaryLayerStore().mapLayer(identifier) is not None:
            context.temporaryLayerStore().removeMapLayer(identifier)
        destination.remove()

    def discard(self) -> None:
        for name in list(self._started):
            self._take_away(name)
