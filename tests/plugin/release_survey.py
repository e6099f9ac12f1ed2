"""What is noted of each release, and then looked for in today's code. It uses public names only."""

import inspect
import json

import numpy as np
import processing
from making import frame, opened
from qgis.core import QgsRasterLayer, QgsRuleBasedRenderer, QgsSingleBandPseudoColorRenderer
from qgis.PyQt.QtCore import QDate, QDateTime
from qgis_session import run

_MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2"], "BANDWIDTH": 25}
_SEARCHED = {"DEPENDENT": "y", "EXPLANATORY": ["x2"]}
_PLAIN = {**_SEARCHED, "BANDWIDTH": 30, "ROBUST_TESTS": False}
_VISITS = {**_PLAIN, "tool": "gtwr", "INPUT": "visits", "TIME": "seen", "TIME_SCALE": 20}
# The settings that made each stored result. Unless they say otherwise, the tool is the one of that name,
# and its input is the release's layer of points.
RUNS = {
    "release_1": {"gwr": _MODEL, "lasso": _MODEL, "correlation": {"FIELDS": ["x1", "y"], "BANDWIDTH": 25}},
    "release_2": {
        "gwr": _MODEL,
        "mgwr": _SEARCHED,
        "gtwr": {**_SEARCHED, "TIME": "seen", "TIME_SCALE": 2, "BANDWIDTH": 30},
        "pca": {"FIELDS": ["x1", "x2", "y"], "COMPONENTS": 1, "BANDWIDTH": 30},
        "compare": {**_SEARCHED, "FOLDS": 2},
        "surface": {**_MODEL, "CELL_SIZE": 20_000},
    },
    "release_3": {
        "effects": {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2"]},
        "gwr": {**_SEARCHED, "BANDWIDTH": 30, "RASTERS": ["height"]},
        "mgwr": {**_SEARCHED, "ROBUST_TESTS": False},
        "gtwr": _VISITS,
        "panel": {**_VISITS, "UNIT": "site"},
        "network": {**_PLAIN, "tool": "gwr", "NETWORK": "roads"},
        "travel": {**_PLAIN, "tool": "gwr", "NETWORK": "roads", "SPEED": "kmh"},
        "surface": {**_MODEL, "CELL_SIZE": 20_000},
    },
}
RASTER = "surface.tif"
# What gw:applyraster is given for each stored model that can predict a raster.
RASTER_RUNS = {
    "effects": {"RASTERS": ["x1", "x2"]},
    "gwr": {"RASTERS": ["x2", "height"]},
    "gtwr": {"RASTERS": ["x2"], "TIME": "2021-06-18"},
    **{name: {"RASTERS": ["x2"]} for name in ("mgwr", "network", "travel")},
}


def _located(folder, settings):
    """With the sources of the layers and rasters that are named."""
    tables = {
        key: f"{folder / 'results.gpkg'}|layername={settings[key]}"
        for key in ("INPUT", "NETWORK")
        if key in settings
    }
    rasters = [str(folder / f"{name}.tif") for name in settings.get("RASTERS", ())]
    return {**settings, **tables, **({"RASTERS": rasters} if rasters else {})}


def run_again(release, name, folder, **changes):
    settings = _located(folder, {"INPUT": "points", **RUNS[release][name]})
    return run(settings.pop("tool", name), **{**settings, **changes})["OUTPUT"]


def predictions(folder, name):
    """What a stored model predicts at the release's targets, and for its rasters."""
    fitted, targets = (f"{folder / 'results.gpkg'}|layername={each}" for each in (name, "targets"))
    found = {"apply": table(run("apply", FITTED=fitted, TARGET=targets, OUTPUT="memory:")["OUTPUT"])}
    if name in RASTER_RUNS:
        settings = _located(folder, RASTER_RUNS[name])
        path = run("applyraster", FITTED=fitted, OUTPUT="TEMPORARY_OUTPUT", **settings)["OUTPUT"]
        found["applyraster"] = table(QgsRasterLayer(path))
    return found


def stored(folder, tool):
    """A stored result, opened as QGIS desktop would."""
    if tool != "surface":
        return opened(f"{folder / 'results.gpkg'}|layername={tool}")
    layer = QgsRasterLayer(str(folder / RASTER))
    layer.loadDefaultMetadata()
    return layer


def _bands(layer):
    cells = layer.width() * layer.height()
    for band in range(1, layer.bandCount() + 1):
        block = layer.dataProvider().block(band, layer.extent(), layer.width(), layer.height())
        values = [None if block.isNoData(cell) else block.value(cell) for cell in range(cells)]
        yield layer.bandName(band).split(": ")[-1], values


def _cell(value):
    if isinstance(value, QDateTime):
        return value.toString("yyyy-MM-dd HH:mm:ss")
    return value.toString("yyyy-MM-dd") if isinstance(value, QDate) else value


def table(layer):
    """The values of each field or band, with None for NULL and text for dates."""
    if isinstance(layer, QgsRasterLayer):
        return dict(_bands(layer))
    rows = frame(layer).astype(object)
    return {name: list(map(_cell, cells)) for name, cells in rows.where(rows.notna(), None).items()}


def legend(renderer):
    if isinstance(renderer, QgsSingleBandPseudoColorRenderer):
        items = renderer.shader().rasterShaderFunction().colorRampItemList()
        return [f"{item.label} | band {renderer.usesBands()[0]} | {item.color.name()}" for item in items]
    assert isinstance(renderer, QgsRuleBasedRenderer)
    return [
        " | ".join([rule.label(), rule.filterExpression(), rule.symbol().color().name()])
        for rule in renderer.rootRule().descendants()
        if rule.symbol()
    ]


def styles(layer):
    """The legend of each named style."""
    manager, found = layer.styleManager(), {}
    current = manager.currentStyle()
    for name in manager.styles():
        manager.setCurrentStyle(name)
        found[name] = legend(layer.renderer())
    manager.setCurrentStyle(current)
    return found


def contents(layer):
    found = {"crs": layer.crs().authid(), "values": table(layer), "abstract": layer.metadata().abstract()}
    if isinstance(layer, QgsRasterLayer):
        return {**found, "extent": layer.extent().toString(3)}
    found["fields"] = [f"{field.name()} | {field.typeName()} | {field.alias()}" for field in layer.fields()]
    found["shapes"] = [feature.geometry().asWkt(3) for feature in layer.getFeatures()]
    if layer.temporalProperties().isActive():
        found["time"] = layer.temporalProperties().startField()
    return found


def appearance(layer):
    return {"current": layer.styleManager().currentStyle(), "styles": styles(layer)}


def restyled(layer):
    """What gw:style makes of each result field, which depends on the themes stored with the layer."""
    found = {}
    for theme in json.loads(layer.customProperty("gw_toolbox/result")).get("themes", ()):
        if theme["field"] == "gw_time":  # dates cannot be mapped
            continue
        run("style", INPUT=layer, FIELD=theme["field"])
        found[theme["field"]] = [layer.styleManager().currentStyle(), *legend(layer.renderer())]
    return found


def run_model(model, data, folder):
    """The model's layers by their label. QGIS versions name these parameters differently."""
    given = {"INPUT": "points", "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2"], "RASTERS": ["height"]}
    given = {name: value for name, value in given.items() if model.parameterDefinition(name)}
    sinks = [each for each in model.destinationParameterDefinitions() if each.type() == "sink"]
    paths = {each.name(): str(folder / f"{index}.gpkg") for index, each in enumerate(sinks)}
    others = {each.name(): "TEMPORARY_OUTPUT" for each in model.destinationParameterDefinitions()}
    processing.run(model, {**_located(data, given), **others, **paths})
    return {each.description(): table(paths[each.name()]) for each in sinks}


def results(gw):
    """One of each kind of result, with every optional part present."""
    data, pair = gw.simulate(count=80), gw.simulate(scenario="two_binary_outcomes", count=120)
    coords, X, y = model = data.coords, data.X[:, :2], data.y
    fit, few = gw.gwr(*model, interval=True, replicates=39), {"replicates": 19}
    return {
        "simulate": data,
        "gwr": fit,
        "poisson": gw.gwr(coords, X, np.rint(np.abs(y)), family="poisson", bandwidth=60),
        "logistic": gw.gwr(pair.coords, pair.X, pair.y, family="logistic", bandwidth=110),
        "predict": fit.predict(coords, X, y=y),
        "f_tests": fit.f_tests(),
        "moran": fit.moran(),
        "mgwr": gw.mgwr(*model),
        "lasso": gw.lasso(*model),
        "wheeler": gw.lasso(*model, method="wheeler", bandwidth=40),
        "bivariate_logistic": gw.bivariate_logistic(
            pair.coords, pair.X[:, :1], pair.y, pair.y2, min_bandwidth=110, **few
        ),
        "spatial_weights": gw.spatial_weights(coords),
        "spatial_regression": gw.spatial_regression(*model, model="ERR"),
        "bootstrap": gw.bootstrap(*model, null_models=["MLR"], **few),
        "permutation": gw.permutation(*model, **few),
        "correlation": gw.correlation(coords, X, spearman=True, permutation_test=True, **few),
        "summary": gw.summary(coords, X),
        "collinearity": gw.collinearity(*model),
        "adjust_p_values": gw.adjust_p_values([0.01, 0.5]),
        "columns": fit.columns(),
        "Progress": gw.Progress(),
        "robust_tests": fit.robust_tests(),
        "robust_correlations": gw.correlation(coords, X, bandwidth=40).robust_tests(),
        "gtwr": gw.gtwr(coords, np.arange(80) % 4, X, y),
        "pca": gw.pca(coords, data.X, permutation_test=True, replicates=19),
        "compare": gw.compare(*model, folds=2, models=["global", "gwr"]),
        "effects": gw.effects(*model),
    }


def member(owner, name):
    """An attribute as its name, and a method as its name and parameters."""
    value = getattr(owner, name)
    return f"{name}({','.join(inspect.signature(value).parameters)})" if inspect.ismethod(value) else name
