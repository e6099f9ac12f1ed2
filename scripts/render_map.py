#!/usr/bin/python3
"""Draws a layer in its saved style, with its legend. Usage: scripts/render_map.py LAYER PNG"""

import os
import sys

from qgis.core import (
    QgsApplication,
    QgsLayerTree,
    QgsLayerTreeModel,
    QgsLegendRenderer,
    QgsLegendSettings,
    QgsMapLayer,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage, QPainter

SIDE, MARGIN, DPI = 640, 20, 110


def render(layer: QgsMapLayer, path: str) -> None:
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(SIDE, SIDE))
    settings.setOutputDpi(DPI)
    settings.setExtent(layer.extent().scaled(1.05))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()

    tree = QgsLayerTree()
    tree.addLayer(layer)
    model = QgsLayerTreeModel(tree)
    legend = QgsLegendRenderer(model, QgsLegendSettings())
    width = round(legend.minimumSize().width() * DPI / 25.4) + MARGIN
    image = QImage(SIDE + width, SIDE, QImage.Format.Format_RGB32)
    image.fill(QColor("white"))
    image.setDotsPerMeterX(round(DPI / 0.0254))
    image.setDotsPerMeterY(round(DPI / 0.0254))
    painter = QPainter(image)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.drawImage(0, 0, job.renderedImage())
    context = QgsRenderContext.fromQPainter(painter)
    painter.translate(SIDE, 10)
    painter.scale(DPI / 25.4, DPI / 25.4)
    legend.drawLegend(context)
    painter.end()
    if not image.save(path):
        sys.exit(f"Cannot write {path}")


def main(source: str, path: str) -> None:
    layer = (QgsRasterLayer if source.endswith(".tif") else QgsVectorLayer)(source, "")
    if not layer.isValid():
        sys.exit(f"Cannot open {source}")
    layer.loadDefaultMetadata()
    layer.setName(layer.metadata().title())
    render(layer, path)


if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QgsApplication([], False)
    application.initQgis()
    main(*sys.argv[1:3])
    application.exitQgis()
