"""Predicting from a result layer: large rasters, a logged response, and the manual's downscaling."""

import re
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import PROJECT, gw, in_fresh_process, run_sections, show
from scipy.ndimage import zoom

from gw_plugin.engine.models.prediction.logged import predict_in_own_units

SIDE, NAMES = 4000, ["x1", "x2", "x3", "x4"]
CASES = {
    "GWR": ("gwr", {"ROBUST_TESTS": False}),
    "GWR, Poisson": ("gwr", {"ROBUST_TESTS": False, "DEPENDENT": "cases", "FAMILY": 1}),
    "multiscale": ("mgwr", {"ROBUST_TESTS": False}),
    "effects": ("effects", {}),
    "effects, curved and uneven": ("effects", {"DEPENDENT": "rough"}),
}


def _make_data(folder):
    from qgis_session import run, start

    start()
    from plugin.making import make_layer, make_raster

    data, random = gw.simulate(count=1000), np.random.default_rng(0)
    table = pd.DataFrame(data.X, columns=NAMES).assign(y=data.y)
    table["cases"] = random.poisson(np.exp(1 + 0.4 * (data.y - data.y.mean()) / data.y.std()))
    table["rough"] = data.y + table.x2**2 + random.normal(size=1000) * np.exp(0.6 * table.x1)
    coords = (data.coords - data.coords.min(axis=0)) / np.ptp(data.coords, axis=0) * 40_000 + 500_000
    layer = make_layer(table, [f"Point ({x} {y})" for x, y in coords])
    run("native:savefeatures", INPUT=layer, OUTPUT=f"{folder}/data.gpkg")
    for name in NAMES:
        cells = zoom(random.normal(table[name].mean(), table[name].std(), (400, 400)), SIDE / 400, order=1)
        make_raster(f"{folder}/{name}.tif", cells, (500_000, 10, 0, 540_000, 0, -10))
    return {}


def _predict_raster(folder, case):
    from qgis_session import Log, run, start

    start()
    tool, settings = CASES[case]
    model = {"INPUT": f"{folder}/data.gpkg", "DEPENDENT": "y", "EXPLANATORY": NAMES, **settings}
    layer, log = run(tool, **model, OUTPUT="memory:")["OUTPUT"], Log()
    clock, processor = time.perf_counter(), time.process_time()
    rasters = [f"{folder}/{name}.tif" for name in NAMES]
    result = run("applyraster", log, FITTED=layer, RASTERS=rasters, OUTPUT=f"{folder}/out.tif")
    record = {
        "model": case,
        "clock s": time.perf_counter() - clock,
        "processor s": time.process_time() - processor,
    }
    print(case, *(line for line in log.lines if "nterpolat" in line), flush=True)
    Path(result["OUTPUT"]).unlink()
    spread = np.std([feature[model["DEPENDENT"]] for feature in layer.getFeatures()])
    errors = {f"{name} error / SD": result[f"INTERPOLATION_{name}"] / spread for name in ("RMSE", "MAX")}
    return {**record, **errors}


def rasters():
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_make_data, folder)
        records = [in_fresh_process(_predict_raster, folder, case) for case in CASES]
    show(f"{SIDE} × {SIDE} cells, four predictors and 1,000 features", records, 5)


def logged_response():
    records, count = [], 1000
    # Each sample comes with its mirror image, whose luck cancels its own.
    for seed, sign in product(range(6), (1, -1)):
        random = np.random.default_rng(seed)
        coords, x = random.random((6 * count, 2)), random.normal(size=(6 * count, 2))
        centre = 3 + np.sin(3 * coords[:, 0]) / 2 + (0.2 + 0.4 * coords[:, 1]) * x[:, 0] + 0.2 * x[:, 1]
        for errors, size in (("even", 0.6), ("uneven", 0.5 * np.exp(0.25 * x[:, 1]))):
            y = np.exp(centre + sign * size * random.normal(size=len(x)))
            for model in (gw.gwr, gw.mgwr, gw.effects):
                fit = model(coords[:count], x[:count], np.log(y[:count]))
                found = predict_in_own_units(fit, "y", y[count:], coords=coords[count:], X=x[count:])
                records.append(
                    {
                        "errors": errors,
                        "model": model.__name__,
                        "mean / true mean": found.predicted.mean()
                        / np.exp(centre + size**2 / 2)[count:].mean(),
                        "uncorrected": np.sqrt(found.lower * found.upper).mean() / y[count:].mean(),
                        "coverage": found.holdout.coverage,
                    }
                )
    table = pd.DataFrame(records).groupby(["errors", "model"]).agg(["mean", "std"]).reset_index()
    show("A log-normal response: 12 samples of 1,000 rows, and 5,000 targets", table)


def _draw(panels, path):
    """The layers side by side, under their titles."""
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings
    from qgis.PyQt.QtCore import QSize
    from qgis.PyQt.QtGui import QColor, QImage, QPainter

    picture = QImage(310 * len(panels) - 10, 324, QImage.Format.Format_RGB32)
    picture.fill(QColor("white"))
    painter = QPainter(picture)
    for index, (title, layer) in enumerate(panels.items()):
        settings = QgsMapSettings()
        settings.setLayers([layer])
        settings.setExtent(layer.extent())
        settings.setOutputSize(QSize(300, 300))
        job = QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        painter.drawImage(310 * index, 24, job.renderedImage())
        painter.drawText(310 * index, 16, title)
    painter.end()
    picture.convertToFormat(QImage.Format.Format_Indexed8).save(str(path))


def downscaling():
    """It also draws the manual's picture."""
    from qgis_session import run, start

    start()
    from osgeo import gdal
    from plugin.making import make_raster
    from qgis.core import QgsRasterLayer

    page, made = (PROJECT / "docs/tools/applyraster.md").read_text("utf-8"), {}
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], made)
    folder, height, truth = made["folder"], made["height"], made["truth"]
    coarse = [each.reshape(15, 20, 15, 20).mean(axis=(1, 3)) for each in (height, truth)]
    maps = {
        "the districts' values": np.kron(coarse[1], np.ones((20, 20))),
        "global regression": np.polyval(np.polyfit(coarse[0].ravel(), coarse[1].ravel(), 1), height),
    }
    rasters = {"RASTERS": [f"{folder}/height.tif"]}
    for tool in ("gwr", "effects"):
        layer = run(
            tool, INPUT=f"{folder}/districts.gpkg", DEPENDENT="temperature_mean", **rasters, OUTPUT="memory:"
        )
        path = run("applyraster", FITTED=layer["OUTPUT"], **rasters, OUTPUT=f"{folder}/{tool}.tif")["OUTPUT"]
        maps[tool] = np.frombuffer(gdal.Open(path).ReadRaster()).reshape(3, 300, 300)[0]
    errors = [{"map": name, "error": np.sqrt(np.mean((cells - truth) ** 2))} for name, cells in maps.items()]
    show("Downscaling: the root mean square error against the truth", errors)
    districts = make_raster(f"{folder}/coarse.tif", coarse[1], (500_000, 2000, 0, 5_030_000, 0, -2000), 32632)
    paths = {"Districts": districts, "Downscaled": path, "Truth": f"{folder}/truth.tif"}
    panels = {title: QgsRasterLayer(each) for title, each in paths.items()}
    for layer in panels.values():
        layer.loadNamedStyle(f"{folder}/effects.qml")
    _draw(panels, PROJECT / "docs/images/downscaling.png")


if __name__ == "__main__":
    run_sections([rasters, logged_response, downscaling])
