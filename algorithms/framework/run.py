"""One run of a tool: read the layer, call the engine, write the result."""

from __future__ import annotations

import queue
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsProcessingContext,
    QgsProcessingFeedback,
)

from ... import gw_plugin
from ...gw_plugin.engine.base.labels import label
from ...gw_plugin.engine.base.status import all_ok
from ...gw_plugin.engine.data.categories import MOST_LEVELS
from ...gw_plugin.engine.data.design import INTERCEPT
from ...gw_plugin.engine.data.formula import Formula
from ...gw_plugin.engine.families.log_link import LogLinked
from ...gw_plugin.engine.families.table import family_named
from ...gw_plugin.engine.models.prediction.logged import fitted_in_own_units
from ...gw_plugin.engine.results import Column, LocalResult, Result
from ...gw_plugin.engine.runtime.progress import Progress
from ...gw_plugin.layers import places, writer
from ...gw_plugin.layers.causes import Origin
from ...gw_plugin.layers.compat import batch_dialog_fails_on_reports
from ...gw_plugin.layers.databases import without_password
from ...gw_plugin.layers.destinations import WriteError
from ...gw_plugin.layers.details import Details, form_groups, map_tip
from ...gw_plugin.layers.finding import source_to_store
from ...gw_plugin.layers.naming import value_bands
from ...gw_plugin.layers.raster_styles import BandStyle
from ...gw_plugin.layers.reader import Rows, Wanted, read_rows
from ...gw_plugin.layers.sampling import Band, bands_of, with_rasters
from ...gw_plugin.layers.styles import Opening, Styling, describe_run
from .display import Look, show_raster
from .distances import Distances
from .keeping import stored_model
from .outputs import Outputs, keeping_the_result
from .robust import report_facts
from .settings import Settings
from .terms import class_raster_names, expected_terms


@dataclass(frozen=True)
class Rereading:
    """How a result layer, as the input, is read to give the data that were fitted.

    `renamed` gives the names under which it holds any of the chosen fields, and its format has turned the
    `booleans` into codes. With `timed_on_map`, speeds are read as release 3 read them.
    """

    renamed: Mapping[str, str] = field(default_factory=dict)
    booleans: Sequence[str] = ()
    timed_on_map: bool = False


class Run:
    """A context manager: leaving it by an exception, cancelling included, removes the outputs."""

    # Both are set once a model has been read.
    input: Rows
    formula: Formula

    def __init__(
        self,
        tool: Any,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        rereading: Rereading | None = None,
    ) -> None:
        self.tool, self.feedback = tool, feedback
        self.settings = Settings(tool, parameters, context)
        self.outputs = Outputs(self.settings, feedback)
        self.progress = Progress(
            lambda fraction: feedback.setProgress(100 * fraction), feedback.pushInfo, feedback.isCanceled
        )
        self._warnings: list[str] = []
        self._family_reason = ""
        self.rereading = rereading or Rereading()

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if error is not None or self.feedback.isCanceled():
            self.outputs.discard()
        if error is None:
            self.progress.update(1.0)

    def warn(self, lines: Sequence[str]) -> None:
        """For the log and the report. What has been said once is not repeated."""
        for line in lines:
            if line not in self._warnings:
                self._warnings.append(line)
                self.feedback.pushWarning(line)

    @cached_property
    def bands(self) -> dict[str, Band]:
        """The raster predictors, by name."""
        bands = bands_of(self.settings.rasters(), class_raster_names(self.settings))
        for name, band in bands.items():
            if name not in value_bands(band.layer):
                self.feedback.pushInfo(
                    f"Two rasters are called '{band.layer.name()}'. The later is used as '{name}': "
                    f"{source_to_store(band.layer)}"
                )
        return bands

    @cached_property
    def distances(self) -> Distances:
        return Distances(self)

    @property
    def logged_response(self) -> str | None:
        return next((name for name in self.settings.fields("DEPENDENT") if name in self.formula.logged), None)

    def read(
        self,
        numbers: Sequence[str],
        labels: Sequence[str] = (),
        *,
        name: str = "INPUT",
        bands: dict[str, Band] | None = None,
        keep_polygons: bool = False,
        **options: Any,
    ) -> Rows:
        selected = getattr(self.settings.parameters.get(name), "selectedFeaturesOnly", False)
        source = self.settings.source(name)
        wanted = Wanted(
            numbers,
            labels,
            keep_polygons=keep_polygons or bool(bands),
            keep_outlines=self.settings.is_set("REPORT") and name == self.tool.FEATURES_FROM,
            is_selection=selected,
            origin=Origin.of(self.settings.layer(name)),
            renamed=self.rereading.renamed,
            booleans=self.rereading.booleans,
            **options,
        )
        progress, share = self.progress.part(0, 0.05), 0.2 if bands else 1
        rows = read_rows(source, wanted, progress.part(0, share))
        rows = with_rasters(
            rows, bands or {}, self.settings.context.transformContext(), progress.part(share, 1)
        )
        self.feedback.pushInfo(
            f"{len(rows.coords):,} of {len(rows.ids):,} features of '{source.sourceName()}' can be used."
        )
        if wanted.geometry and not places.is_known(source.sourceCrs()):
            self.feedback.pushInfo(
                "The layer has no CRS, so distances are measured on a plane, in its own units."
            )
        for line in rows.notes:
            self.feedback.pushInfo(line)
        self.warn(rows.warnings)
        if name == self.tool.FEATURES_FROM and self.tool.parameterDefinition("OUTPUT").type() == "sink":
            self._rehearse(rows)
        return rows

    def _rehearse(self, rows: Rows) -> None:
        """Tries the output's format on the fields that the result will have."""
        categorical = self.settings.fields("TARGET_CATEGORICAL") or self.settings.fields("CATEGORICAL")
        categorical += [name for name in rows.sampled if name in rows.labels]
        dummies = [
            f"{name}_{level}"
            for name in categorical
            for level in sorted(set(map(label, rows.labels.get(name, ()))))[1:MOST_LEVELS]
        ]
        numeric = [term for term in expected_terms(self.settings) if term not in categorical]
        names = self.tool.added_fields(self.settings, [INTERCEPT, *numeric, *dummies[:100]])
        self.outputs.destinations["OUTPUT"].check_field_count(rows.source.fields().count() + len(names) + 1)
        values = np.full(len(rows.coords), 0.5)
        columns = [Column(name, (), "", values) for name in names]
        self.outputs.rehearse("OUTPUT", writer.Extended(rows, columns, all_ok(len(values))))

    def transform_to(self, name: str, wanted: QgsCoordinateReferenceSystem) -> QgsCoordinateTransform | None:
        """From the CRS of the layer in this parameter; None if there is nothing to do."""
        own = self.settings.source(name).sourceCrs()
        if places.is_known(own) != places.is_known(wanted):
            self.warn(["Only one of the two layers has a CRS, so their coordinates are taken to be alike."])
        return places.transform_between(own, wanted, self.settings.context.transformContext())

    def compute(
        self, function: Callable[..., Any], start: float = 0.05, end: float = 0.85, **arguments: Any
    ) -> Any:
        """Calls `function` on one of Python's own threads: on macOS, Qt's have stacks too small for OpenBLAS.

        Its messages are passed to QGIS from this thread.
        """
        events: queue.SimpleQueue[float | str | None] = queue.SimpleQueue()
        with ThreadPoolExecutor(1, thread_name_prefix="gw") as pool:
            future = pool.submit(
                function,
                progress=Progress(events.put, events.put, self.feedback.isCanceled, start, end),
                **arguments,
            )
            future.add_done_callback(lambda _: events.put(None))
            while (event := events.get()) is not None:
                if isinstance(event, str):
                    self.feedback.pushInfo(event)
                else:
                    self.feedback.setProgress(100 * event)
            return future.result()

    def fit(self, function: Callable[..., Any], arguments: dict[str, Any], **more: Any) -> Any:
        result = self.compute(function, **arguments, **{**self.settings.options(function), **more})
        if self.tool.outputDefinition("GLOBAL_USED") is not None:
            self.outputs.results["GLOBAL_USED"] = ";".join(getattr(result, "global_terms", ()))
        self.give_family(result)
        for coding in filter(None, getattr(result, "responses", [getattr(result, "event", None)])):
            self.warn([line for line in coding.warnings if line not in result.warnings])
        return result

    def give_family(self, result: Any) -> None:
        """For the tools that have a choice of them."""
        if not self.settings.has("FAMILY"):
            return
        self.outputs.results["FAMILY_USED"] = result.family
        self._family_reason = self._family_reason or getattr(result, "gwr", result).response.reason
        if self.settings["FAMILY"] != self.settings.family and not self._family_reason:
            self._family_reason = (
                "The Gaussian family was chosen, since the response's logarithm is taken; to overrule that, "
                "clear it under 'Take the logarithm of'."
            )
            self.feedback.pushInfo(self._family_reason)

    def give_ellipse(self, result: Any) -> None:
        """For the tools that have those outputs. They are NULL unless the windows are ellipses."""
        if self.tool.outputDefinition("ANGLE_USED") is not None and "ANGLE_USED" not in self.outputs.results:
            angle, stretch = (getattr(result, name, None) for name in ("angle", "stretch"))
            self.outputs.numbers(
                ANGLE_USED=np.nan if angle is None else angle, STRETCH_USED=stretch or np.nan
            )

    def finish(
        self,
        rows: Rows,
        result: Result,
        title: str,
        *,
        dropped: bool = False,
        report: dict[str, Any] | None = None,
        more_columns: Sequence[Column] = (),
        first: Opening | tuple[str, ...] | None = None,
        **numbers: float,
    ) -> None:
        """Writes the layer, its styles, the report and the numbers.

        `more_columns` follow the result's own. The layer opens on the column that `first` names.
        """
        self.warn(rows.warnings)
        for line in result.warnings:
            if line not in self._warnings:
                self.feedback.pushWarning(line)
        if isinstance(result, LocalResult):
            numbers["BANDWIDTH_USED"] = result.bandwidth
        self.outputs.numbers(**numbers)
        self.give_ellipse(result)
        columns = [*result.columns(), *more_columns, *rows.raster_columns()]
        if self.tool.KEEPS_MODEL and (name := self.logged_response):
            fitted = next(column.values for column in columns if column.name == "predicted")
            columns.append(fitted_in_own_units(name, rows.numbers[name], fitted))
        content = writer.Extended(rows, columns, result.status)
        path = self.tool.parameterAsFileOutput(self.settings.parameters, "REPORT", self.settings.context)
        source_name, facts = (
            without_password(rows.source.sourceName()),
            report_facts(self) if self.settings.has("INPUT") else {},
        )

        def draw() -> str:
            return gw_plugin.html_report(
                result,
                source=source_name,
                warnings=[without_password(line) for line in self._warnings],
                outlines=rows.outlines(),
                progress=Progress(is_cancelled=self.feedback.isCanceled),
                family_reason=self._family_reason,
                **facts,
                **(report or {}),
            )

        # The report is drawn while the layer is written.
        with ThreadPoolExecutor(1, thread_name_prefix="gw") as pool:
            page = pool.submit(draw) if path else None
            progress = self.progress.part(0.85, 1)
            robust = (report or {}).get("robust")
            model = partial(stored_model, self, result, robust, columns) if self.tool.KEEPS_MODEL else None
            self.write_layer(
                content, columns, title, progress, dropped, first, self._left_sides(result), model
            )
        if page is not None:
            with keeping_the_result(self.feedback, "report"):
                self._save_report(path, page.result())

    def _left_sides(self, result: Any) -> dict[str, str]:
        """What each local equation gives, by the prefix of its coefficients."""
        if hasattr(result, "responses"):
            first, second = (f"log-odds that {coding.name} is {coding.event}" for coding in result.responses)
            return {"b1": first, "b2": second, "b3": "log of the odds ratio"}
        if not hasattr(result, "response_name"):
            return {}
        name, family = result.response_name, family_named(getattr(result, "family", "gaussian"))
        if family.linear:
            return {"b": name}
        if not isinstance(family, LogLinked):
            coding = getattr(result, "event", None)
            return {"b": f"log-odds that {name} is {coding.event}" if coding else f"log-odds of {name}"}
        return {"b": f"log({' / '.join([f'expected {name}', *self.settings.fields('OFFSET')])})"}

    def _save_report(self, path: str, html: str) -> None:
        def write(place: str) -> None:
            try:
                Path(place).write_text(html, encoding="utf-8")
            except OSError as error:
                raise WriteError(error.strerror or str(error)) from error

        self.outputs.file("REPORT", path, write)
        if batch_dialog_fails_on_reports(self.feedback):
            self.feedback.pushInfo(f"The report is at {self.outputs.results.pop('REPORT')}")

    def write_layer(
        self,
        content: writer.Content,
        columns: Sequence[Column],
        title: str,
        progress: Progress,
        dropped: bool = False,
        first: Opening | tuple[str, ...] | None = None,
        left_sides: dict[str, str] | None = None,
        model: Callable[[writer.Layout], dict[str, Any] | None] | None = None,
    ) -> None:
        layout = self.outputs.layer("OUTPUT", content, progress)
        self.outputs.name_layers(title)
        if layout is None:
            return
        names, prefixes = layout.names, self.tool.STYLES
        with keeping_the_result(self.feedback, "style"):
            details = Details(
                map_tip(title, columns, names, layout.status, left_sides or {}, ("predicted", *prefixes)),
                form_groups(columns, names, layout.status),
                layout.aliases,
            )
            styling = Styling.plan(columns, names, prefixes, dropped, first)
            styling = replace(styling, model=model(layout) if model else None)
            self.outputs.style("OUTPUT", Look(styling, details, describe_run(title, self.notes())).apply)

    def show_raster(self, title: str, styles: Sequence[BandStyle]) -> None:
        """Names and styles the raster output."""
        self.outputs.name_layers(title)
        metadata = describe_run(title, self.notes())
        self.outputs.style("OUTPUT", partial(show_raster, styles, metadata))

    def notes(self) -> list[str]:
        """What the layer's metadata records."""
        numbers = [
            f"{name} = {value:.12g}"
            for name, value in self.outputs.results.items()
            if isinstance(value, (int, float))
        ]
        return [f"Tool = gw:{self.tool.NAME}", *self.settings.record(), *numbers]
