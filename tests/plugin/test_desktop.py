import json
import subprocess

from qgis_session import PROJECT


def test_every_dialog_batch_mode_and_reloading_in_qgis_desktop(tmp_path):
    done = subprocess.run([PROJECT / "scripts/tour", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    tour = json.loads((tmp_path / "tour.json").read_text())
    assert len(tour["dialogs"]) == 16
    for name, step in {**tour["dialogs"], "gwr after reloading": tour["after reload"]}.items():
        assert step["executed"] and "Traceback" not in step["log"], name
        assert name == "style" or step["layers"], name
        assert all(len(styles) != 1 for styles in step["layers"]), name
    assert [len(styles) for styles in tour["batch"]] == [8, 8]
    assert (tmp_path / "batch1.html").exists()
    assert not tour["left behind"]
