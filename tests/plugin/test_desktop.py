import json
import os
import subprocess

import dense
import numpy as np
from gw_toolbox.algorithms.inspector.plot import SHADES, shades_of
from making import frame
from numpy.testing import assert_allclose
from qgis.core import Qgis
from qgis_session import PROJECT


def test_every_dialog_batch_mode_and_reloading_in_qgis_desktop(tmp_path):
    done = subprocess.run([PROJECT / "scripts/tour", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    tour = json.loads((tmp_path / "tour.json").read_text())
    assert len(tour["dialogs"]) == 22
    for name, step in {**tour["dialogs"], "gwr after reloading": tour["after reload"]}.items():
        assert step["executed"] and "Traceback" not in step["log"], name
        assert name == "style" or step["layers"], name
        assert all(len(styles) != 1 for styles in step["layers"]), name
        assert "not compatible" not in step["log"] and "could not be" not in step["log"], name
    assert [len(styles) >= 8 for styles in tour["batch"]["layers"]] == [True, True]
    # Older batch dialogs fail on a report, so there it is written but not returned.
    assert ("The report is at" in tour["batch"]["log"]) == (Qgis.QGIS_VERSION_INT < 34416)
    assert "Batch execution completed" in tour["batch"]["log"]
    assert (tmp_path / "batch1.html").exists()
    assert not tour["left behind"]
    assert tour["form height"] <= 720


def test_inspect_with_real_clicks(tmp_path):
    environment = {**os.environ, "GW_TOUR_PART": "inspect"}
    done = subprocess.run(
        [PROJECT / "scripts/tour", tmp_path], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    tour = json.loads((tmp_path / "tour.json").read_text())
    georgia, table = tour["georgia"], frame(tmp_path / "GWR of PctBach.gpkg")
    weights = np.zeros(len(table))
    weights[georgia["rows"]] = georgia["weights"]
    refitted = (
        dense.operators(weights[None], table[["PctRural", "PctFB", "PctBlack"]].to_numpy())[0] @ table.PctBach
    )
    assert_allclose(refitted, table.filter(regex="^b_").loc[59], rtol=1e-9)
    subject, headline, verdict, _ = georgia["texts"]
    assert subject.endswith("feature 60") and verdict.startswith("Verdict: ")
    assert f"PctFB here is {table.b_PctFB[59]:.3g} (robust 95% interval" in headline
    # The clicked county has an outline, which may cover the pixels of small neighbours.
    strong, shades = (
        np.array(georgia["weights"]) >= 0.001,
        np.array(SHADES)[shades_of(np.array(georgia["weights"]))],
    )
    for colours in (georgia["colours"], georgia["colours when turned"]):
        assert np.mean((colours == shades)[strong]) > 0.9
    assert georgia["flashed at"] == [0] and georgia["unchanged"]
    assert not georgia["after filtering"]["rows"] and "Clear the filter" in georgia["filtered"]["texts"][1]
    for tool, charts in (("effects", 2), ("mgwr", 1)):
        assert (
            tour[tool]["charts"] == charts
            and tour[tool]["plain"]
            and "<b>x1</b> &amp;" in tour[tool]["texts"][1]
        )
    assert len(tour["mgwr"]["rows"]) < 46 and len(tour["mgwr, x3"]["rows"]) == 299
    assert (
        "missing value in 'y'" in tour["unused"]["texts"][1] and "is damaged" in tour["damaged"]["texts"][1]
    )
    assert not tour["enabled without a result"] and not tour["checked after closing"]
    assert tour["left behind"] == {**tour["at the start"], "actions": 0}
