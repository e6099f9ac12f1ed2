"""The worker of release_parity.py: runs every tool of the plugin in one folder, and saves what they gave."""

import pickle
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingModelAlgorithm, QgsProject

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
sys.path.insert(0, str(Path(sys.path[0]) / "plugin"))

import dense
import qgis_session
from datasets import EXAMPLES
from making import frame, legend_rules, make_layer, opened

COUNT = 150
FIXED = {"BANDWIDTH_TYPE": 1}
REPORT = {"REPORT": "report.html"}


def simulated(seed, degrees=False, gaps=False):
    coords, X, y = dense.sample(COUNT, 3, seed)
    generator = np.random.default_rng(seed + 100)
    exposure = generator.uniform(1, 9, COUNT)
    table = {
        **dict(zip("abc", X.T)),
        "y": y,
        "exposure": exposure,
        "cases": generator.poisson(exposure * np.exp(0.3 * y)),
        "u": (generator.logistic(size=COUNT) < 0.7 * (y - 1)) * 1,
        "v": (generator.logistic(size=COUNT) < X[:, 0]) * 1,
        "answer": np.where(generator.logistic(size=COUNT) < 0.5 * y, "yes", "no"),
        "kind": generator.choice(["farm", "town", "wood"], COUNT),
        "p": generator.random(COUNT) ** 4,
        "year": generator.integers(2015, 2021, COUNT),
        "trials": np.full(COUNT, 40),
        "successes": generator.binomial(40, 1 / (1 + np.exp(1 - 0.5 * y))),
    }
    table = {name: values.tolist() for name, values in table.items()}
    places = coords * 4 + (10, 55) if degrees else coords * 1000 + (500_000, 4_000_000)
    shapes = [f"Point ({east!r} {north!r})" for east, north in places.tolist()]
    if gaps:
        table["a"][3] = table["y"][20] = table["kind"][41] = table["p"][7] = shapes[60] = None
    return make_layer(table, shapes, crs="EPSG:4326" if degrees else "EPSG:32617")


def first_cases():
    """Each is a tool, the name of a layer, and the settings that differ from the defaults."""
    poisson = {"FAMILY": 1, "DEPENDENT": "cases", "OFFSET": "exposure"}
    logistic = {"FAMILY": 2, "DEPENDENT": "u"}
    kind, few = {"CATEGORICAL": ["kind"]}, {"REPLICATES": 19}
    for layer in ("points", "degrees", "gaps", "georgia"):
        for tool in ("gwr", "lasso", "correlation", "summary", "collinearity", "predict", "surface"):
            yield tool, layer, REPORT if layer == "points" and tool != "surface" else {}
        yield "gwr", layer, FIXED
        yield "permutation", layer, few
        yield "bootstrap", layer, {**few, "RESELECT": False}
        for model in range(4):
            yield "spatialregression", layer, {"MODEL": model}
    for kernel in range(1, 5):
        for kind_of_bandwidth in range(2):
            yield "gwr", "points", {"KERNEL": kernel, "BANDWIDTH_TYPE": kind_of_bandwidth}
        for tool in ("correlation", "summary", "collinearity", "predict"):
            yield tool, "points", {"KERNEL": kernel, "BANDWIDTH_TYPE": kernel % 2}
    for criterion in range(1, 4):
        yield "gwr", "points", {"CRITERION": criterion}
        yield "gwr", "points", {**poisson, "CRITERION": criterion}
    for correction in range(1, 10):
        yield "gwr", "points", {"CORRECTION": correction, "BANDWIDTH": 50, "REPLICATES": 99}
    for correction in range(9):
        yield "adjustpvalues", "gaps", {"CORRECTION": correction, "EFFECTIVE_PARAMETERS": 12, "TERMS": 3}
    for family in (poisson, logistic):
        for tool in ("gwr", "predict", "surface"):
            yield tool, "points", family
        yield "gwr", "degrees", {**family, **FIXED, "KERNEL": 1, **REPORT}
        yield "gwr", "gaps", {**family, **kind}
    pinned = {"BANDWIDTHS": "60, 30, global"}
    bivariate = {**few, "BANDWIDTH": 110}
    own = {
        "gwr": [
            ("points", {"INTERVAL": True, "F_TESTS": True, **REPORT}),
            ("points", {"MIN_BANDWIDTH": 60, "MAX_BANDWIDTH": 100, "ALPHA": 0.1}),
            ("points", {"FAMILY": 2, "DEPENDENT": "answer", "EVENT": "no"}),
            ("points", {**kind, "EXPLANATORY": []}),
            ("points", {**kind, "BANDWIDTH": 9, "SPARSE": 1}),
            ("gaps", kind),
        ],
        "mgwr": [
            ("points", REPORT),
            ("georgia", {"UNITS": 1}),
            ("points", {**FIXED, "KERNEL": 1, "CRITERION": 1}),
            ("degrees", {**pinned, "CORRECTION": 5}),
            ("gaps", {**kind, "BANDWIDTHS": "60, 30, global, global, global"}),
        ],
        "lasso": [
            ("points", {"METHOD": 1, **REPORT}),
            ("georgia", {"METHOD": 1, **FIXED, "KERNEL": 2}),
            ("gaps", {**kind, "REFIT": False, "BANDWIDTH": 60}),
        ],
        "bivariatelogistic": [
            ("points", {**few, **REPORT}),
            ("degrees", {**few, **FIXED, "KERNEL": 1, "CONSTANT_ODDS_RATIO": True}),
            ("gaps", {**bivariate, "VARIANCE": 1, "DEPENDENT_2": "answer", "EVENT_2": "no"}),
        ],
        "spatialregression": [
            ("georgia", {"MODEL": 1, "WEIGHTS": 2}),
            ("georgia", {"MODEL": 3, "WEIGHTS": 3, "NEIGHBOURS": 5}),
            ("gaps", {**kind, "MODEL": 2, **REPORT}),
        ],
        "correlation": [
            ("points", {**few, "SPEARMAN": True, "PERMUTATION_TEST": True, **REPORT}),
            ("georgia", {"DEGREES_OF_FREEDOM": 1, "CORRECTION": 3, "BANDWIDTH": 40}),
        ],
        "collinearity": [("gaps", {**kind, "DEPENDENT": None, "BANDWIDTH": 50})],
        "bootstrap": [
            ("points", {**few, "NULL_MODELS": [0, 3], **REPORT}),
            ("gaps", {**few, **kind, **FIXED, "KERNEL": 1, "NULL_MODELS": [0], "CORRECTION": 9, "SEED": 5}),
        ],
        "permutation": [("points", {**few, "RESELECT": True, "SEED": 7, **REPORT})],
        "predict": [("gaps", {**kind, "LEVEL": 0.8}), ("points", {**FIXED, "BANDWIDTH": 200})],
        "surface": [("gaps", {**kind, **FIXED, "KERNEL": 1, "MAX_DISTANCE": 60})],
        "style": [("result", {"FIELD": field}) for field in ("b_a", "p_b", "local_r2", "cond_num")],
        "simulate": [(None, {"SCENARIO": scenario, "COUNT": 80, "SEED": 3}) for scenario in range(4)],
    }
    yield from ((tool, *case) for tool, listed in own.items() for case in listed)


def second_cases():
    """The tools and settings that release 2 added."""
    robust, kind = {"ROBUST_TESTS": True}, {"CATEGORICAL": ["kind"]}
    counts = {"DEPENDENT": "cases", "OFFSET": "exposure"}
    for layer in ("points", "degrees", "gaps", "georgia"):
        yield from ((tool, layer, robust) for tool in ("gwr", "mgwr", "correlation"))
        yield "pca", layer, REPORT if layer == "points" else {}
        yield "compare", layer, {"FOLDS": 3, "MODELS": [0, 1, 3]}
    for settings in (
        {**counts, "FAMILY": 3},
        {**counts, "FAMILY": 4},
        {"FAMILY": 2, "DEPENDENT": "successes", "TRIALS": "trials"},
        {"CASE_WEIGHT": "exposure"},
        {"GLOBAL": ["b"]},
    ):
        yield from ((tool, "points", settings) for tool in ("gwr", "predict"))
    for settings in ({}, REPORT, robust, {"PAST_ONLY": True}, {**FIXED, "KERNEL": 1, "TIME_SCALE": 50}):
        yield "gtwr", "points", settings
    yield "gtwr", "gaps", {**kind, "TIME_SCALE": 50}
    yield "gtwr", "degrees", {**counts, "FAMILY": 1}
    yield "gwr", "points", {"OUTLIERS": 1}
    yield "gwr", "georgia", {"RIDGE": True}
    yield "mgwr", "points", {**counts, "FAMILY": 1}
    yield "compare", "points", {**robust, "FOLDS": 2, "FOLD_TYPE": 1}
    yield "pca", "points", {"COMPONENTS": 1, "PERMUTATION_TEST": True, "REPLICATES": 19}
    yield from ((tool, "points", {"MODEL": 1}) for tool in ("predict", "surface"))
    yield "simulate", None, {"SCENARIO": 4, "COUNT": 80, "SEED": 3}


CASES = {"release_1": [*first_cases()], "release_2": [*first_cases(), *second_cases()]}


def inputs(tool, name, layers):
    """The layers and fields that a tool needs."""
    y, *X = ("PctBach", "PctFB", "PctBlack") if name == "georgia" else ("y", "a", "b")
    model = {"INPUT": layers.get(name), "DEPENDENT": y, "EXPLANATORY": X, "OUTPUT": "memory:"}
    model["ROBUST_TESTS"] = False  # they add fields, but they also decide what maps and reports show
    return model | {
        "bivariatelogistic": {"DEPENDENT": "u", "DEPENDENT_2": "v", "EXPLANATORY": ["a"]},
        "correlation": {"FIELDS": [*X, y]},
        "pca": {"FIELDS": [*X, y]},
        "gtwr": {"TIME": "year"},
        "compare": {"TABLE": "memory:"},
        "summary": {"FIELDS": [X[0], y]},
        "lasso": {"EXPLANATORY": [*X, "PctRural" if name == "georgia" else "c"]},
        "bootstrap": {"TABLE": "memory:"},
        "permutation": {"TABLE": "memory:"},
        "adjustpvalues": {"FIELD": "p"},
        "predict": {"TARGET": layers.get(f"other {name}", layers.get(name))},
        "surface": {"OUTPUT": "out.tif", "CELL_SIZE": {"degrees": 0.2, "georgia": 20_000}.get(name, 50)},
    }.get(tool, {})


def comparable(column):
    if column.dtype.kind in "fiub":
        return column.to_numpy(float)
    return column.map(lambda cell: cell.toString() if hasattr(cell, "toString") else cell).to_numpy(object)


def legend(layer):
    return [f"{rule.label()} {rule.filterExpression()}" for rule in legend_rules(layer)]


def values(tool, outputs, layer):
    """Every field, band and number of a run, by name."""
    if tool == "style":
        yield "legend", legend(layer)
        return
    for name, output in outputs.items():
        if output is None:
            continue
        if name == "REPORT":
            text = re.sub(r"(?s)<(svg|style)\b.*?</\1>|<[^>]*>", " ", Path(output).read_text("utf-8"))
            yield name, Counter(re.findall(r"[-−]?\d+\.\d+", text))
        elif tool == "surface" and name == "OUTPUT":
            raster = gdal.Open(output)
            yield "grid", np.array(raster.GetGeoTransform())
            for band in map(raster.GetRasterBand, range(1, raster.RasterCount + 1)):
                yield f"band {band.GetBand()} {band.GetDescription()}", band.ReadAsArray().astype(float)
        elif name in ("OUTPUT", "TABLE"):
            yield from ((f"{name}.{field}", comparable(column)) for field, column in frame(output).items())
            yield f"{name} shapes", [each.geometry().asWkt() for each in opened(output).getFeatures()]
        else:
            yield name, output if isinstance(output, str) else float(output)


def run_cases(cases, folder):
    layers = {
        "points": simulated(0),
        "degrees": simulated(1, degrees=True),
        "gaps": simulated(2, gaps=True),
        "other points": simulated(3),
        "other degrees": simulated(4, degrees=True),
        "other gaps": simulated(5, gaps=True),
        "georgia": opened(EXAMPLES / "georgia/G_utm.shp"),
    }
    result = qgis_session.run("gwr", **{**inputs("gwr", "points", layers), "OUTPUT": str(folder / "r.gpkg")})
    layers["result"] = QgsProject.instance().addMapLayer(opened(result["OUTPUT"]))
    found = {}
    for index, (tool, name, settings) in enumerate(cases):
        parameters = inputs(tool, name, layers) | settings
        for key in ("OUTPUT", "REPORT"):
            if "." in parameters.get(key, ""):
                parameters[key] = str(folder / f"{index}{parameters[key]}")
        case = f"{tool}: {name} " + " ".join(f"{key}={value}" for key, value in settings.items())
        try:
            found[case] = dict(values(tool, qgis_session.run(tool, **parameters), layers.get(name)))
        except QgsProcessingException as error:
            found[case] = {"error": str(error).strip().splitlines()[-1]}
    QgsProject.instance().clear()
    return found


def main(root, destination, release):
    qgis_session.PROJECT = Path(root)
    qgis_session.start()
    with tempfile.TemporaryDirectory() as folder:
        Path(destination).write_bytes(pickle.dumps(run_cases(CASES[release], Path(folder))))
    assert all(
        module.__file__.startswith(root) for name, module in sys.modules.items() if "gw_plugin" in name
    )
    tools = QgsApplication.processingRegistry().providerById("gw").algorithms()
    untried = {tool.name() for tool in tools if not isinstance(tool, QgsProcessingModelAlgorithm)}
    untried -= {case[0] for case in CASES[release]}
    if untried:
        print(f"Not compared: {', '.join(sorted(untried))}")


if __name__ == "__main__":
    main(*sys.argv[1:])
