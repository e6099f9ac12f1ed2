"""What reading, writing, styling and the report add to the engine's time, inside QGIS."""

import tempfile
from pathlib import Path

import numpy as np
from common import gw, show, timed


def processing():
    from qgis_session import run, start

    start()
    names = ["x1", "x2", "x3", "x4"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, report = str(folder / "data.gpkg"), folder / "report.html"
        run("simulate", COUNT=100_000, OUTPUT=source)
        data, rounds = gw.simulate(count=100_000), []
        for index in range(3):
            result, copy = (str(folder / f"{stem}{index}.gpkg") for stem in ("gwr", "copy"))
            rounds.append(
                (
                    timed(
                        run,
                        "gwr",
                        INPUT=source,
                        DEPENDENT="y",
                        EXPLANATORY=names,
                        BANDWIDTH=100,
                        OUTPUT=result,
                        REPORT=str(report),
                    )[0],
                    timed(gw.gwr, data.coords, data.X, data.y, bandwidth=100)[0],
                    timed(run, "native:savefeatures", INPUT=result, OUTPUT=copy)[0],
                )
            )
        whole, engine, native = np.median(rounds, axis=0)
        record = {
            "gw:gwr": whole,
            "engine": engine,
            "the rest": whole - engine,
            "native copy": native,
            "ratio": (whole - engine) / native,
        }
        show(
            "Through Processing, n = 100,000, seconds",
            [{**record, "report MB": report.stat().st_size / 1e6}],
            2,
        )
