"""Styles a result layer, and keeps with it what is needed to style it again."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsLayerMetadata, QgsMapLayer, QgsVectorLayer

from ..engine.base.errors import InputError
from ..engine.data.design import INTERCEPT
from ..engine.results import Column
from ..themes import (
    NAMES,
    TIME,
    MapClass,
    classes_of,
    colours_in_use,
    kind_of,
    robust_companion,
    tests_of,
    unsure_label,
)
from . import FORMAT_VERSION, PROPERTY
from .compat import follow_time, follows_time_wrongly, plain, save_style_to_database, stop_following_time
from .databases import delete_style
from .details import Details
from .periods import Period, TimeColumn
from .record import migrated, saved_record
from .renderers import Theme, status_renderer, value_renderer
from .stores import table_in

_MOST_NAMED_STYLES = 30
_MOST_SAVED_STYLES = 12
_LONGEST_STORED_NAME = 30
_STORING_STYLES = ("ogr", "postgres", "spatialite")
_TIME_PROPERTY = "gw_toolbox/time"
# By a field's prefix, the units that need no knowledge of the model.
_UNITS = {
    "residual": "Observed less predicted",
    "std_resid": "Observed less predicted, in standard deviations",
    "b1": "Change in the log-odds for one unit more",
    "b2": "Change in the log-odds for one unit more",
    "b3": "Change in the log odds ratio for one unit more",
}
_ONLY_RESIDUALS = ("This model's effects are the same everywhere,", "so this shows where it misses")
_LASSO_UNIT = "Change in the response for one unit more"


@dataclass(frozen=True)
class Opening:
    """The column on which a layer opens, by its prefix and variables, and lines for any column's legend."""

    column: tuple[str, tuple[str, ...]] | None
    notes: Mapping[tuple[str, tuple[str, ...]], Sequence[str]]


def _themes(
    columns: Sequence[Column], names: Sequence[str], dropped: bool, opening: Opening
) -> dict[str, Theme]:
    written = {(column.prefix, column.variables): name for column, name in zip(columns, names)}
    values = {(column.prefix, column.variables): column.values for column in columns}
    themes = {}
    for column, name in zip(columns, names):
        prefix, variables = column.prefix, column.variables
        tests, has_zeros = tests_of(prefix, variables, values), dropped and prefix == "b"
        unit = "" if variables == (INTERCEPT,) else _LASSO_UNIT if has_zeros else _UNITS.get(prefix, "")
        themes[name] = Theme(
            name,
            column.label or name,
            kind_of(prefix)[0],
            written[tests[0], variables] if tests else None,
            has_zeros,
            written[tests[1], variables] if len(tests) > 1 else None,
            unsure_label(tests[0], of_effects_model=("dif", variables) in values) if tests else "",
            [*filter(None, [unit]), *opening.notes.get((prefix, variables), ())],
        )
    return themes


@dataclass(frozen=True)
class Styling:
    """A theme for every result field, and classes for those that get a named style, the default first.

    The maps of a panel show its latest `period`. A regression's `model` holds the settings that fitted it.
    """

    themes: dict[str, Theme]
    styles: dict[str, list[MapClass]]
    period: Period | None = None
    model: dict[str, Any] | None = None

    @classmethod
    def plan(
        cls,
        columns: Sequence[Column],
        names: Sequence[str],
        prefixes: Sequence[str],
        dropped: bool,
        first: Opening | tuple[str, ...] | None = None,
    ) -> Styling:
        """Columns with these prefixes get named styles, in that order but with intercepts late.

        The layer opens on `first`, which may be just the variables of a column with the first prefix. Failing
        that, it opens on the first map that has more than one colour.
        """
        if isinstance(first, Opening):
            opening = first
        elif prefixes[:1] == ("residual",):
            opening = Opening(None, {("residual", ()): _ONLY_RESIDUALS})
        else:
            opening = Opening((prefixes[0], first) if first else None, {})
        themes = _themes(columns, names, dropped, opening)
        pairs = sorted(zip(columns, names), key=lambda pair: pair[0].variables == (INTERCEPT,))
        styled = [(column, name) for prefix in prefixes for column, name in pairs if column.prefix == prefix]

        def rank(pair: tuple[Column, str]) -> tuple[bool, bool, bool]:
            column, has_zeros = pair[0], themes[pair[1]].dropped
            return (
                (column.prefix, column.variables) != opening.column,
                column.variables == (INTERCEPT,) or (has_zeros and np.mean(column.values == 0) > 0.5),
                colours_in_use(classes_of(column, has_zeros), column.values) < 2,
            )

        if styled:
            styled.insert(0, styled.pop(min(range(len(styled)), key=lambda index: rank(styled[index]))))
        if len(styled) > _MOST_NAMED_STYLES:
            styled = styled[: _MOST_NAMED_STYLES - 3] + styled[-3:]
        periods = [
            replace(column.latest, field=name)
            for column, name in pairs
            if isinstance(column, TimeColumn) and column.latest
        ]
        styles = {name: classes_of(column, themes[name].dropped) for column, name in styled}
        return cls(themes, styles, periods[0] if periods else None)

    def named(self) -> dict[str, tuple[Theme, list[MapClass]]]:
        """Every named style, the default first, by the short name under which a GeoPackage stores it."""
        own = {name: (self.themes[name], classes) for name, classes in self.styles.items()}
        muted = {
            name: (variant, classes)
            for theme, classes in own.values()
            for name, variant in theme.muted_variants().items()
        }
        return {**own, **muted}

    def to_json(self) -> str:
        styles = {name: [asdict(each) for each in classes] for name, classes in self.styles.items()}
        return json.dumps(
            {
                "version": FORMAT_VERSION,
                "themes": [asdict(theme) for theme in self.themes.values()],
                "styles": styles,
                **({"period": asdict(self.period)} if self.period else {}),
                **({"model": self.model} if self.model else {}),
            }
        )

    @classmethod
    def of(cls, layer: QgsMapLayer) -> Styling:
        """What the layer has stored, for those fields that it still has. Empty if it cannot be read."""
        try:
            stored = migrated(json.loads(layer.customProperty(PROPERTY) or "{}"))
            if stored.get("version") != FORMAT_VERSION:
                return cls({}, {})
            present, period = {None, *layer.fields().names()}, stored.get("period")
            themes = {
                each["field"]: Theme(**each)
                for each in stored["themes"]
                if {each["field"], each["significance"], each["published"]} <= present
            }
            return cls(
                themes,
                {
                    name: [MapClass(**each) for each in classes]
                    for name, classes in stored["styles"].items()
                    if name in themes
                },
                Period(**period) if period and period["field"] in present else None,
                stored.get("model"),
            )
        except (ValueError, TypeError, KeyError, AttributeError):
            return cls({}, {})


def _show(layer: QgsVectorLayer, title: str, renderer: object) -> None:
    """Makes the renderer the current style, under its own name, leaving other styles as they are."""
    manager = layer.styleManager()
    if title not in manager.styles():
        manager.addStyleFromLayer(title)
    manager.setCurrentStyle(title)
    layer.setRenderer(renderer)


def forget_named_styles(layer: QgsMapLayer) -> None:
    """Leaves the current look as the only style."""
    manager = layer.styleManager()
    manager.reset()  # which keeps the other styles
    for name in set(manager.styles()) - {manager.currentStyle()}:
        manager.removeStyle(name)


def add_named_styles(layer: QgsVectorLayer, styling: Styling) -> None:
    """Adds the styles beside the current one, which stands for the first of them and stays as it is."""
    manager = layer.styleManager()
    named = list(styling.named().values())
    if not named or len(manager.styles()) > 1:
        return
    manager.renameStyle(manager.currentStyle(), named[0][0].title)
    current = layer.renderer().clone()
    for theme, classes in named[1:]:
        layer.setRenderer(value_renderer(layer, theme, classes, styling.period))
        manager.addStyleFromLayer(theme.title)
    layer.setRenderer(current)


def _set_time(layer: QgsVectorLayer, styling: Styling) -> None:
    """Only once, so that a project keeps whatever the user has made of it since."""
    followed = layer.customProperty(_TIME_PROPERTY) or None
    wanted = next((name for name, theme in styling.themes.items() if theme.kind == TIME), None)
    if wanted == followed and not (wanted and follows_time_wrongly(layer, wanted)):
        return
    if wanted:
        follow_time(layer, wanted)
        layer.setCustomProperty(_TIME_PROPERTY, wanted)
    elif followed:  # a result without a time has replaced the file
        stop_following_time(layer, followed)
        layer.removeCustomProperty(_TIME_PROPERTY)


def restore_named_styles(layer: QgsMapLayer) -> None:
    """A file loads with its default style alone; this brings back the others, and its time."""
    if isinstance(layer, QgsVectorLayer) and layer.isSpatial():
        styling = Styling.of(layer)
        _set_time(layer, styling)
        add_named_styles(layer, styling)


def save_style(layer: QgsVectorLayer, field: str, default: bool) -> str:
    """Stores the current style with the layer's file or database. Returns an error message, or nothing."""
    provider, title = layer.providerType(), field[:_LONGEST_STORED_NAME]
    if provider not in _STORING_STYLES:
        return ""
    if provider == "ogr" and layer.dataProvider().storageType() != "GPKG":
        message, saved = layer.saveNamedStyle(layer.styleURI()) if default else ("", True)
        return "" if saved else message
    # Replacing a stored style in place makes some versions of QGIS open a dialog.
    related, ids, names, _, _ = layer.listStylesInDatabase()
    for style_id, name in list(zip(ids, names))[: max(related, 0)]:
        if name == title and (problem := delete_style(layer, style_id)):
            return problem
    return save_style_to_database(layer, title, "GW Toolbox", default)


def describe_run(title: str, settings: Sequence[str]) -> QgsLayerMetadata:
    metadata = QgsLayerMetadata()
    metadata.setTitle(title)
    metadata.setAbstract("\n".join([f"{title}, by GW Toolbox.", *settings]))
    metadata.setHistory(list(settings))
    return metadata


def _label_fields(layer: QgsVectorLayer, styling: Styling) -> None:
    for name, theme in styling.themes.items():
        if theme.title != name:
            layer.setFieldAlias(layer.fields().indexFromName(name), theme.title)
    layer.setCustomProperty(PROPERTY, styling.to_json())


def save_with_result(
    provider: str, uri: str, styling: Styling, details: Details, metadata: QgsLayerMetadata
) -> str:
    """Stores aliases, styles and metadata with a new result. Returns an error message, or nothing.

    It opens the file for itself: a layer that has changed a GeoPackage may fail to read it afterwards.
    """
    if provider not in _STORING_STYLES:
        return "this kind of database is not given styles"
    # Without its table's name, the metadata is silently not saved.
    if uri.lower().endswith(".gpkg") and (table := table_in(uri)):
        uri += f"|layername={table}"
    layer = QgsVectorLayer(uri, "", provider, QgsVectorLayer.LayerOptions(loadDefaultStyle=False))
    if not layer.isValid():
        return "QGIS cannot open it"
    _label_fields(layer, styling)
    details.apply(layer)
    named = styling.named()
    names = list(named)[:_MOST_SAVED_STYLES] if layer.isSpatial() else []
    renderers = {name: value_renderer(layer, *named[name], styling.period) for name in names}
    layer.setMetadata(metadata)
    if provider == "ogr":  # for the others, QGIS would put it where all their tables share it
        layer.saveDefaultMetadata()
    problem = ""
    # The default comes first, since it holds the model, and the disk may have no room for them all.
    for name in names:
        layer.setRenderer(renderers[name])
        problem = problem or save_style(layer, name, default=name == names[0])
    # On a full disk, QGIS reports no error.
    if not names or saved_record(uri, provider) == styling.to_json():
        return ""
    return problem or "it does not read back, so the disk may be full"


def dress(layer: QgsVectorLayer, styling: Styling, details: Details, metadata: QgsLayerMetadata) -> None:
    """Gives an open layer its aliases, map tip, form, styles and metadata."""
    _label_fields(layer, styling)
    _set_time(layer, styling)
    details.apply(layer)
    layer.setMetadata(metadata)
    if styling.styles and layer.isSpatial():
        name = next(iter(styling.styles))
        layer.setRenderer(value_renderer(layer, styling.themes[name], styling.styles[name], styling.period))
        add_named_styles(layer, styling)


def _guess_theme(layer: QgsVectorLayer, name: str) -> Theme:
    """For a layer that has lost its stored themes, from the field's name."""
    title = layer.attributeDisplayName(layer.fields().indexFromName(name))
    prefix = name.split("_")[0] if kind_of(name)[0] == "amount" else name
    kind, companion = kind_of(re.sub(r"^load\d+$", "load", prefix))  # a Shapefile has load1 for load_1
    robust, classic = (
        f"{test}{name[len(prefix) :]}" if test else "" for test in (robust_companion(prefix), companion)
    )
    names = layer.fields().names()
    has_robust = robust in names and any(
        plain(value) is not None for value in layer.uniqueValues(names.index(robust), 4)
    )
    tests = [*([robust] if has_robust else []), *([classic] if classic in names else []), None, None]
    unsure = unsure_label(
        "rsig" if has_robust else "sig", of_effects_model=f"dif{name[len(prefix) :]}" in names
    )
    dropped = prefix == "b" and "n_selected" in names
    return Theme(name, title, kind, tests[0], dropped, tests[1], unsure if tests[0] else "")


def field_to_style(layer: QgsVectorLayer, field: str) -> int:
    """The field's index, if the layer can be shown by it."""
    index = layer.fields().lookupField(field)
    if index < 0:
        raise InputError(
            f"The layer '{layer.name()}' has no field '{field}'. Choose one of its result fields."
        )
    if not layer.isSpatial():
        raise InputError(
            f"The layer '{layer.name()}' has no geometry, so it cannot be styled. Choose a result layer."
        )
    found = layer.fields().at(index)
    if not found.isNumeric() and not found.name().startswith(("gw_stat", "lead_")):
        raise InputError(
            f"The field '{found.name()}' is not numeric. Choose a numeric result field, or gw_status."
        )
    return int(index)


def restyle(layer: QgsVectorLayer, field: str) -> None:
    """Shows the layer by any of its fields."""
    index = field_to_style(layer, field)
    name = layer.fields().at(index).name()
    restore_named_styles(layer)
    styling = Styling.of(layer)
    theme = styling.themes.get(name) or _guess_theme(layer, name)
    cells = [
        plain(feature[index])
        for feature in layer.getFeatures(QgsFeatureRequest().setSubsetOfAttributes([index]))
    ]
    if layer.fields().at(index).isNumeric():
        renderer = value_renderer(layer, theme, theme.classes(np.array(cells, dtype=float)), styling.period)
    elif theme.kind == NAMES and name in styling.styles:
        renderer = value_renderer(layer, theme, styling.styles[name], styling.period)
    else:
        renderer = status_renderer(layer, name, theme.title, sorted({cell for cell in cells if cell})[:50])
    _show(layer, theme.title, renderer)
    layer.triggerRepaint()
