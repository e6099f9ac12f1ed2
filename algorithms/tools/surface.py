"""gw:surface"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterDistance,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterRasterDestination,
    QgsRectangle,
)

from ..framework import models, parameters as p, table_options
from ..framework.inputs import read_model
from ..framework.tool import Tool

if TYPE_CHECKING:
    from ..framework.run import Run


class Surface(Tool):
    NAME = "surface"
    TITLE = "Coefficient rasters"
    GROUP = "predict"
    HELP = (
        "Evaluates GWR or the effects model at the centre of every cell of a grid, and writes a GeoTIFF with "
        "one band for each coefficient. Nothing is interpolated.",
        "Cells outside the mask, or far from any feature, have no data.",
        "The map shows the first predictor. For the others, right-click the layer and "
        "choose Styles. It shows no significance: use GWR for that.",
    )
    NUMBERS = (p.BANDWIDTH_USED, p.DISPERSION)
    TEXTS = (p.GLOBAL_USED, models.BANDWIDTHS_USED)
    ADVANCED = ("EXTENT", "BANDWIDTH_TYPE", "BANDWIDTH")
    READS_ITSELF = ("CELL_SIZE", "MAX_DISTANCE", *models.CHOSEN_BY_TOOL)

    def parameters(self) -> list[Any]:
        cell_size = QgsProcessingParameterDistance("CELL_SIZE", "Cell size", None, "INPUT", True, 0)
        mask = QgsProcessingParameterFeatureSource(
            "MASK", "Mask", [QgsProcessing.SourceType.TypeVectorPolygon], optional=True
        )
        return [
            *p.regression_inputs(),
            p.described(
                cell_size, "In the layer's units. Leave it empty for 250 cells along the longer side."
            ),
            p.described(
                QgsProcessingParameterExtent("EXTENT", "Extent", optional=True),
                "By default, that of the input layer.",
            ),
            p.described(mask, "Cells whose centres lie outside these polygons have no data."),
            *models.model_choice(),
            *p.family(),
            *p.neighbourhood(),
            *table_options.everything(),
            p.number(
                "MAX_DISTANCE",
                "Furthest distance from the data",
                "Cells further than this from every feature have no data. In the bandwidth's units "
                "of distance. By default it follows the spacing of the features.",
                advanced=True,
            ),
            p.described(
                QgsProcessingParameterRasterDestination("OUTPUT", "Coefficient rasters"),
                "A GeoTIFF with one named band for each coefficient, the intercept first.",
            ),
        ]

    def _extent(self, run: Run) -> QgsRectangle:
        from ...gw_plugin.layers import places, rasters  # these need numpy

        settings, source = run.settings, run.settings.source()
        crs, asked = source.sourceCrs(), (settings.parameters, "EXTENT", settings.context)
        if not settings.is_set("EXTENT"):
            extent = rasters.extent_of(source, run.progress.part(0, 0))
        else:
            extent, own_crs = self.parameterAsExtent(*asked, crs), self.parameterAsExtentCrs(*asked)
            if places.is_geographic(crs) and places.is_known(own_crs) and not own_crs.isGeographic():
                extent = rasters.extent_within(extent, self.parameterAsExtentGeometry(*asked, crs))
        if places.is_geographic(crs) and extent.xMinimum() < 180 < extent.xMaximum():
            run.feedback.pushInfo(
                f"The raster crosses the 180th meridian, so its longitudes run on to {extent.xMaximum():g}°. "
                "To see it beside the features, give the project a CRS centred there, such as EPSG:3832."
            )
        return extent

    def execute(self, run: Run) -> None:
        from ...gw_plugin.layers import places, rasters  # these need numpy
        from ...gw_plugin.layers.raster_styles import band_styles

        settings, crs = run.settings, run.settings.source().sourceCrs()
        grid = rasters.Grid.over(self._extent(run), settings["CELL_SIZE"])
        run.outputs.require_geotiff("OUTPUT")
        mask = (
            rasters.Mask(settings.source("MASK"), crs, run.transform_to("MASK", crs), run.progress.part(0, 0))
            if settings.is_set("MASK")
            else None
        )
        _, model = read_model(run)
        fit, title = models.fit_chosen(run, model, 0.5)
        run.warn(fit.warnings)
        run.feedback.pushInfo(f"Fitting {grid.columns:,} × {grid.rows:,} cells of size {grid.cell:g}.")

        def write(path: str) -> None:
            run.compute(
                rasters.write_coefficients,
                0.5,
                1,
                path=path,
                grid=grid,
                crs_wkt=places.wkt_of(crs),
                fit=fit,
                mask=mask,
                furthest=settings["MAX_DISTANCE"],
            )

        path = self.parameterAsOutputLayer(settings.parameters, "OUTPUT", settings.context)
        run.outputs.file("OUTPUT", path, write)
        run.show_raster(
            f"{title} coefficients of {fit.response_name}", band_styles(fit.terms, fit.coefficients)
        )
