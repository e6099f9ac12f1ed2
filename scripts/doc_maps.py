#!/usr/bin/python3
"""Runs the manual's worked examples, and draws their maps. Usage: scripts/doc_maps.py FOLDER [NAME ...]

Each example leaves NAME.png and, if its tool has a report, NAME.html.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import render_map
from datasets import EXAMPLES, GEORGIA_PREDICTORS
from qgis.core import QgsRasterLayer
from qgis_session import run, start

SMOOTH = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3", "x4"]}
CHEMICALS = ["x1", "x2", "x3"]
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


def sample(**settings):
    return run("simulate", **settings, OUTPUT="memory:")["OUTPUT"]


def result(tool, layer, report=None, style=None, **settings):
    found = run(tool, INPUT=layer, **settings, OUTPUT="memory:", **({"REPORT": report} if report else {}))[
        "OUTPUT"
    ]
    if style and not found.styleManager().setCurrentStyle(style):
        sys.exit(f"No style '{style}' among {found.styleManager().styles()}")
    return found


def surface(report):
    path = str(Path(report).with_suffix(".tif"))
    return QgsRasterLayer(
        run("surface", INPUT=sample(), **SMOOTH, OUTPUT=path)["OUTPUT"], "GWR coefficients of y"
    )


def style(report):
    layer = result("gwr", sample(), **SMOOTH)
    run("style", INPUT=layer, FIELD="cooks_d")
    return layer


def chemicals():
    return sample(SCENARIO=2, COUNT=500)


EXAMPLES_BY_NAME = {
    "sales": sales,
    "pca": pca,
    "surface": surface,
    "effects": lambda report: result("effects", sales(None), report, **SALES),
    "gwr": lambda report: result("gwr", sales(None), report, **SALES),
    "compare-map": lambda report: result("compare", sales(None), report, **SALES, MODELS=list(range(6))),
    "gtwr-map": lambda report: result("gtwr", sales(None), report, **SALES, TIME="sold"),
    "spatialregression": lambda report: result("spatialregression", sales(None), report, **SALES, MODEL=1),
    "summary": lambda report: result("summary", sales(None), report, FIELDS=["price"]),
    "bootstrap-map": lambda report: result("bootstrap", sample(), report, **SMOOTH),
    "permutation": lambda report: result("permutation", sample(), report, **SMOOTH),
    "correlation": lambda report: result("correlation", sample(), report, FIELDS=["y", "x1"]),
    "predict": lambda report: result("predict", sample(), report, **SMOOTH, TARGET=sample(COUNT=500, SEED=2)),
    "lasso": lambda report: result("lasso", chemicals(), report, DEPENDENT="y", EXPLANATORY=CHEMICALS),
    "collinearity": lambda report: result(
        "collinearity",
        chemicals(),
        report,
        "Variance inflation factor: x1",
        EXPLANATORY=CHEMICALS,
        BANDWIDTH=15,
    ),
    "bivariatelogistic": lambda report: result(
        "bivariatelogistic",
        sample(SCENARIO=3),
        report,
        DEPENDENT="y",
        DEPENDENT_2="y2",
        EXPLANATORY=["x1", "x2"],
    ),
    "adjustpvalues": lambda report: result("adjustpvalues", result("gwr", sample(), **SMOOTH), FIELD="p_x1"),
    "style": style,
}

if __name__ == "__main__":
    start()
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or EXAMPLES_BY_NAME:
        render_map.render(EXAMPLES_BY_NAME[name](str(folder / f"{name}.html")), str(folder / f"{name}.png"))
