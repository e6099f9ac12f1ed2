"""A named style for each band of a coefficient raster, kept so that the file can have them again."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsDataProvider,
    QgsLayerMetadata,
    QgsMapLayerStyle,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ..themes import MapClass, classify
from . import FORMAT_VERSION, PROPERTY
from .styles import forget_named_styles


@dataclass(frozen=True)
class BandStyle:
    band: int
    title: str
    low: float
    high: float
    classes: list[MapClass]

    def renderer(self, layer: QgsRasterLayer) -> QgsSingleBandPseudoColorRenderer:
        ramp = QgsColorRampShader(self.low, self.high)
        ramp.setColorRampType(QgsColorRampShader.Type.Discrete)
        ramp.setColorRampItemList(
            [
                QgsColorRampShader.ColorRampItem(each.high, QColor(each.colour), each.label)
                for each in self.classes
            ]
        )
        shader = QgsRasterShader(self.low, self.high)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), self.band)
        renderer.setClassificationMin(self.low)
        renderer.setClassificationMax(self.high)
        renderer.setShader(shader)
        return renderer


def band_styles(terms: Sequence[str], coefficients: np.ndarray) -> list[BandStyle]:
    """Classed as the coefficients at the data are. The first predictor leads, and the intercept is last."""
    intercept, *slopes = (
        BandStyle(
            band,
            f"Coefficient: {term}",
            float(np.nanmin(values)),
            float(np.nanmax(values)),
            classify("signed", values),
        )
        for band, (term, values) in enumerate(zip(terms, coefficients.T), start=1)
    )
    return [*slopes, intercept]


def _add_named_styles(layer: QgsRasterLayer, styles: Sequence[BandStyle]) -> None:
    """The current style stands for the first of them, and stays as it is."""
    manager = layer.styleManager()
    if not styles or len(manager.styles()) > 1 or layer.renderer() is None:
        return
    manager.renameStyle(manager.currentStyle(), styles[0].title)
    current = QgsMapLayerStyle()  # a clone of the renderer would lose its minimum and maximum
    current.readFromLayer(layer)
    for style in styles[1:]:
        layer.setRenderer(style.renderer(layer))
        manager.addStyleFromLayer(style.title)
    current.writeToLayer(layer)


def restore_band_styles(layer: QgsRasterLayer) -> None:
    """A file loads with its default style alone; this brings back the others."""
    try:
        stored = json.loads(layer.customProperty(PROPERTY))
        if stored["version"] not in range(2, FORMAT_VERSION + 1):
            return
        styles = [
            BandStyle(**{**band, "classes": [MapClass(**each) for each in band["classes"]]})
            for band in stored["bands"]
        ]
    except (ValueError, TypeError, KeyError):
        return
    _add_named_styles(layer, [style for style in styles if style.band <= layer.bandCount()])


def _give_default_style(
    layer: QgsRasterLayer, styles: Sequence[BandStyle], metadata: QgsLayerMetadata
) -> None:
    stored = {"version": FORMAT_VERSION, "bands": [asdict(style) for style in styles]}
    layer.setCustomProperty(PROPERTY, json.dumps(stored))
    layer.setMetadata(metadata)
    layer.setRenderer(styles[0].renderer(layer))


def save_beside_raster(path: str, styles: Sequence[BandStyle], metadata: QgsLayerMetadata) -> str:
    """Returns an error message, or nothing."""
    layer = QgsRasterLayer(path, "", "gdal", QgsRasterLayer.LayerOptions(loadDefaultStyle=False))
    _give_default_style(layer, styles, metadata)
    layer.saveNamedMetadata(layer.metadataUri())
    message, saved = layer.saveNamedStyle(layer.styleURI())
    if saved:  # on a full disk too
        message, saved = layer.loadNamedStyle(layer.styleURI())
    return "" if saved else str(message)


def dress_raster(layer: QgsRasterLayer, styles: Sequence[BandStyle], metadata: QgsLayerMetadata) -> None:
    _give_default_style(layer, styles, metadata)
    forget_named_styles(layer)
    _add_named_styles(layer, styles)


def reload_raster(layer: QgsRasterLayer) -> None:
    """For an overwritten file. A new provider is needed, since the size and the bands may have changed."""
    layer.setDataSource(layer.source(), layer.name(), "gdal", QgsDataProvider.ProviderOptions())
