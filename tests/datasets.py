"""Real data: what Debian's python3-libpysal ships, and the optional folder ../shared."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path("/usr/lib/python3/dist-packages/libpysal/examples")
SHARED = Path(__file__).resolve().parents[2] / "shared"
GEORGIA_PREDICTORS = ["PctRural", "PctEld", "PctFB", "PctPov", "PctBlack"]


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is not here")
    return SHARED / name


def reference(name):
    path = shared(f"reference/{name}")
    return (
        json.loads(path.read_text()) if name.endswith(".json") else pd.read_csv(path, skipinitialspace=True)
    )


def example(name):
    return pd.read_csv(EXAMPLES / name, skipinitialspace=True)


def georgia():
    return example("georgia/GData_utm.csv")


def georgia_polygons():
    """The counties' outlines as WKB, in the order of `georgia()`."""
    ogr = pytest.importorskip("osgeo.ogr")

    source = ogr.Open(str(EXAMPLES / "georgia/G_utm.shp"))
    outlines = {row["AreaKey"]: bytes(row.geometry().ExportToWkb()) for row in source.GetLayer()}
    return [outlines[key] for key in georgia().AreaKey]


def geojson_table(name):
    return pd.DataFrame(
        [feature["properties"] for feature in json.loads((EXAMPLES / name).read_text())["features"]]
    )


def geopackage(name):
    """A shared layer's fields, and its geometries as WKB, read without GDAL."""
    with closing(sqlite3.connect(f"file:{shared(f'data/{name}.gpkg')}?immutable=1", uri=True)) as database:
        table, column = database.execute(
            "SELECT table_name, column_name FROM gpkg_geometry_columns"
        ).fetchone()
        frame = pd.read_sql(f'SELECT * FROM "{table}"', database)
    envelope_bytes = (0, 32, 48, 48, 64)
    return frame, [bytes(blob[8 + envelope_bytes[blob[3] >> 1 & 7] :]) for blob in frame.pop(column)]
