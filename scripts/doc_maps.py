#!/usr/bin/python3
"""Runs the manual's worked examples, and draws their maps. Usage: scripts/doc_maps.py FOLDER [NAME ...]

Each example leaves NAME.png and, if its tool has a report, NAME.html.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import render_map
from datasets import EXAMPLES, GEORGIA_PREDICTORS
from qgis_session import run, start

SALES = {
    "DEPENDENT": "price",
    "EXPLANATORY": ["floor_area", "age", "garden", "door_number"],
    "CATEGORICAL": ["type"],
}


def sales(report):
    return run("simulate", SCENARIO=4, OUTPUT="memory:")["OUTPUT"]


def pca(report):
    counties, fields = str(EXAMPLES / "georgia/G_utm.shp"), ["PctBach", *GEORGIA_PREDICTORS]
    layer = run("pca", INPUT=counties, FIELDS=fields, PERMUTATION_TEST=True, OUTPUT="memory:", REPORT=report)[
        "OUTPUT"
    ]
    layer.styleManager().setCurrentStyle("Leading variable of component 1")
    return layer


if __name__ == "__main__":
    start()
    render_map.LEGEND_WIDTH = 420
    examples, folder = {each.__name__: each for each in (sales, pca)}, Path(sys.argv[1])
    for name in sys.argv[2:] or examples:
        render_map.render(examples[name](str(folder / f"{name}.html")), str(folder / f"{name}.png"))
