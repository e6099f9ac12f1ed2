"""Layers to test with, and how to call each tool on them."""

import dense
import numpy as np
import pandas as pd
from osgeo import gdal
from qgis.core import (
    QgsExpression,
    QgsFeature,
    QgsField,
    QgsGeometry,
    QgsRasterDataProvider,
    QgsRasterLayer,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QTime, QVariant

COUNT = 90
COORDS, X, Y = dense.sample(COUNT)
COORDS = COORDS * 1000 + (500_000, 4_000_000)
_coins = np.random.default_rng(4).random((3, COUNT))
TABLE = pd.DataFrame(
    {
        "a": X[:, 0],
        "b": X[:, 1],
        "y": Y,
        "u": (_coins[0] < 0.5) * 1,
        "v": (_coins[1] < 0.5) * 1,
        "p": _coins[2] ** 4,
    }
)
POINTS = [f"Point ({x!r} {y!r})" for x, y in COORDS.tolist()]
_TYPES = {
    float: QVariant.Double,
    int: QVariant.Int,
    str: QVariant.String,
    bool: QVariant.Bool,
    QDate: QVariant.Date,
    QDateTime: QVariant.DateTime,
    QTime: QVariant.Time,
}


def make_layer(table=TABLE, shapes=POINTS, kind="Point", crs="EPSG:32617"):
    """A layer in memory. `table` maps field names to values, with None for NULL."""
    columns = {
        name: list(getattr(values, "tolist", lambda values=values: values)())
        for name, values in dict(table).items()
    }
    types = [
        _TYPES[type(next(value for value in values if value is not None))] for values in columns.values()
    ]
    layer = QgsVectorLayer(f"{kind}?crs={crs}", "data", "memory")
    layer.dataProvider().addAttributes([QgsField(*pair) for pair in zip(columns, types)])
    layer.updateFields()
    assert layer.fields().names() == list(columns)
    if not crs:
        layer.setCrs(type(layer.crs())())
    for shape, values in zip(shapes, zip(*columns.values())):
        feature = QgsFeature()
        feature.setAttributes(list(values))
        if shape:
            feature.setGeometry(QgsGeometry.fromWkt(shape))
        assert layer.dataProvider().addFeature(feature)
    layer.updateExtents()
    return layer


def make_raster(path, cells, geotransform, crs=32617, no_data=None, scale=1):
    """A GeoTIFF of (rows, columns) or (bands, rows, columns) cells. Returns its path."""
    cells = np.array(cells, dtype=float, ndmin=3)
    raster = gdal.GetDriverByName("GTiff").Create(str(path), *cells.shape[::-1], gdal.GDT_Float64)
    raster.SetGeoTransform(geotransform)
    raster.SetProjection(f"EPSG:{crs}")
    for band in range(len(cells)):
        raster.GetRasterBand(band + 1).SetScale(scale)
        if no_data is not None:
            raster.GetRasterBand(band + 1).SetNoDataValue(no_data)
    raster.WriteRaster(0, 0, *cells.shape[:0:-1], cells.tobytes())
    return str(path)


def virtual_raster(path, name, formula='"r@1"'):
    """As the Raster Calculator makes one "on the fly", from the file as r."""
    base, settings = QgsRasterLayer(path), QgsRasterDataProvider.VirtualRasterParameters()
    source = QgsRasterDataProvider.VirtualRasterInputLayers()
    source.name, source.provider, source.uri = "r", "gdal", path
    settings.crs, settings.extent, settings.formula = base.crs(), base.extent(), formula
    settings.width, settings.height, settings.rInputLayers = base.width(), base.height(), [source]
    return QgsRasterLayer(
        QgsRasterDataProvider.encodeVirtualRasterProviderUri(settings), name, "virtualraster"
    )


def opened(output):
    """A file is opened as QGIS desktop would, with its style and metadata."""
    if isinstance(output, QgsVectorLayer):
        return output
    layer = QgsVectorLayer(str(output))
    layer.loadDefaultMetadata()
    return layer


def frame(output):
    layer = opened(output)
    rows = [
        [None if isinstance(value, QVariant) else value for value in feature.attributes()]
        for feature in layer.getFeatures()
    ]
    return pd.DataFrame(rows, columns=layer.fields().names())


def shown(layer):
    """The fields that the layer's current style uses."""
    return set(layer.renderer().usedAttributes(QgsRenderContext()))


def legend_rules(layer):
    return [rule for rule in layer.renderer().rootRule().children() if rule.symbol()]


def legend_headings(layer):
    return [rule.label() for rule in layer.renderer().rootRule().children() if not rule.symbol()]


def is_mark(rule):
    """Whether it is drawn over the colours, where they may be chance."""
    return rule.label().startswith(("Not significant (", "Sign not known"))


def colours_drawn(layer):
    """Of the classes that hold some feature, other than grey and hollow ones."""
    return {
        colour.name()
        for rule in legend_rules(layer)
        if (colour := rule.symbol().color()).saturation() and list(layer.getFeatures(rule.filterExpression()))
    }


def assert_each_feature_has_one_symbol(layer):
    context, renderer = QgsRenderContext(), layer.renderer().clone()
    assert renderer.usedAttributes(context) and set(renderer.usedAttributes(context)) <= set(
        layer.fields().names()
    )
    assert not any(QgsExpression(rule.filterExpression()).hasParserError() for rule in legend_rules(layer))
    for rule in renderer.rootRule().children():
        rule.setActive(not is_mark(rule))
    context.expressionContext().setFields(layer.fields())
    renderer.startRender(context, layer.fields())
    counts = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        counts.append(len(renderer.symbolsForFeature(feature, context)))
    renderer.stopRender(context)
    assert set(counts) == {1}


def arguments(tool, layer, **names):
    """Quick settings for a tool. `names` gives other names for the fields a, b, y, u, v and p."""
    a, b, y, u, v, p = (names.get(name, name) for name in "abyuvp")
    model = {"DEPENDENT": y, "EXPLANATORY": [a, b]}
    own = {
        "gwr": model,
        "effects": model,
        "compare": {
            **model,
            "FOLDS": 2,
            "MODELS": [1, 3],
            "BANDWIDTH": 40,
            "WEIGHTS": 3,
            "ROBUST_TESTS": False,
        },
        "gtwr": {**model, "TIME": b, "TIME_SCALE": 100, "BANDWIDTH": 40, "ROBUST_TESTS": False},
        "mgwr": {**model, "BANDWIDTHS": "40, 25, global"},
        "lasso": {**model, "BANDWIDTH": 40},
        "bivariatelogistic": {
            "DEPENDENT": u,
            "DEPENDENT_2": v,
            "EXPLANATORY": [a],
            "CONSTANT_ODDS_RATIO": True,
            "KERNEL": 1,
            "BANDWIDTH": 40,
            "REPLICATES": 19,
        },
        "spatialregression": {**model, "MODEL": 1, "WEIGHTS": 3},
        "correlation": {"FIELDS": [a, y], "BANDWIDTH": 40},
        "collinearity": {"EXPLANATORY": [a, b], "BANDWIDTH": 40},
        "summary": {"FIELDS": [a], "BANDWIDTH": 40},
        "pca": {"FIELDS": [a, b, y], "BANDWIDTH": 40},
        "bootstrap": {
            **model,
            "BANDWIDTH": 40,
            "WEIGHTS": 3,
            "NULL_MODELS": [0, 1],
            "REPLICATES": 19,
            "RESELECT": False,
            "TABLE": "memory:",
        },
        "permutation": {**model, "BANDWIDTH": 40, "REPLICATES": 19, "TABLE": "memory:"},
        "adjustpvalues": {"FIELD": p},
        "predict": {**model, "BANDWIDTH": 40, "TARGET": layer},
    }[tool]
    return {"INPUT": layer, "OUTPUT": "memory:", **own}


LAYER_TOOLS = [
    "gwr",
    "effects",
    "mgwr",
    "gtwr",
    "compare",
    "lasso",
    "bivariatelogistic",
    "spatialregression",
    "correlation",
    "collinearity",
    "summary",
    "pca",
    "bootstrap",
    "permutation",
    "adjustpvalues",
    "predict",
]
