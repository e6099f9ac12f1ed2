"""The real layers that ship with libpysal, each with the model that a new user would try on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import shapely.wkb
from datasets import EXAMPLES, GEORGIA_PREDICTORS, example

import gw_plugin as gw


@dataclass(frozen=True)
class RealLayer:
    """A layer with an `exposure` holds counts. An empty `crs` is unknown."""

    path: str
    crs: str
    response: str
    predictors: list
    exposure: str = ""

    def read(self):
        """The fields of the model, and the shapes."""
        source = pytest.importorskip("osgeo.ogr").Open(self.path)
        features = list(source.GetLayer())
        table = pd.DataFrame([feature.items() for feature in features])
        if "AreaID" in table:  # Tokyo's counts are in a table of their own
            table = example("tokyo/Tokyomortality.csv").set_index("IDnum0").loc[table.AreaID].reset_index()
        if "NWBIR74" in table:
            table["nonwhite"] = table.NWBIR74 / table.BIR74
        shapes = [shapely.wkb.loads(bytes(feature.geometry().ExportToWkb())) for feature in features]
        return table[[self.response, *self.predictors, *filter(None, [self.exposure])]], shapes

    def arguments(self):
        """For `gw.compare`, with the places and the neighbours that the dialog would use."""
        table, shapes = self.read()
        coords = np.array([shape.centroid.coords[0] for shape in shapes])
        counts = {"family": "poisson", "offset": table[self.exposure]} if self.exposure else {}
        polygons = None if shapes[0].geom_type == "Point" else shapes
        return {
            "coords": coords,
            "X": table[self.predictors],
            "y": table[self.response],
            "weights": gw.spatial_weights(coords, polygons=polygons),
            **counts,
        }


REAL_LAYERS = {
    "Baltimore": RealLayer(
        f"{EXAMPLES}/baltim/baltim.shp", "", "PRICE", ["NROOM", "NBATH", "AGE", "LOTSZ", "SQFT"]
    ),
    "sids2": RealLayer(f"{EXAMPLES}/sids2/sids2.shp", "", "SID74", ["nonwhite"], "BIR74"),
    "Tokyo": RealLayer(
        f"{EXAMPLES}/tokyo/tokyomet262.shp",
        "EPSG:30166",
        "db2564",
        ["OCC_TEC", "OWNH", "POP65", "UNEMP"],
        "eb2564",
    ),
    "Columbus": RealLayer(f"{EXAMPLES}/columbus/columbus.shp", "", "CRIME", ["INC", "HOVAL"]),
    "Georgia": RealLayer(f"{EXAMPLES}/georgia/G_utm.shp", "EPSG:26916", "PctBach", GEORGIA_PREDICTORS),
    "Berlin": RealLayer(
        f"/vsizip/{EXAMPLES}/berlin/prenzlauer.zip",
        "EPSG:3857",
        "price",
        ["accommodat", "review_sco", "bedrooms", "bathrooms", "beds"],
    ),
}
