import json
import subprocess

from qgis.core import Qgis
from qgis_session import PROJECT


def test_every_dialog_batch_mode_and_reloading_in_qgis_desktop(tmp_path):
    done = subprocess.run([PROJECT / "scripts/tour", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    tour = json.loads((tmp_path / "tour.json").read_text())
    assert len(tour["dialogs"]) == 20
    for name, step in {**tour["dialogs"], "gwr after reloading": tour["after reload"]}.items():
        assert step["executed"] and "Traceback" not in step["log"], name
        assert name == "style" or step["layers"], name
        assert all(len(styles) != 1 for styles in step["layers"]), name
        assert "not compatible" not in step["log"] and "could not be" not in step["log"], name
    assert [len(styles) >= 8 for styles in tour["batch"]["layers"]] == [True, True]
    # Older batch dialogs fail on a report, so there it is written but not returned.
    assert ("The report is at" in tour["batch"]["log"]) == (Qgis.QGIS_VERSION_INT < 34400)
    assert "Batch execution completed" in tour["batch"]["log"]
    assert (tmp_path / "batch1.html").exists()
    assert not tour["left behind"]
    assert tour["form height"] <= 720
