"""The ways in which the project reaches its users, each from outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import qgis
from datasets import EXAMPLES
from making import frame
from qgis_session import PROJECT

CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "-q"]


def call(*command, **options):
    done = subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, **{"env": CLEAN, **options}
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "gw_toolbox.zip"
    call(sys.executable, PROJECT / "scripts/build_zip.py", path)
    return path


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that uncommitted changes are tested too."""
    folder = tmp_path_factory.mktemp("git") / "origin"
    shutil.copytree(
        PROJECT,
        folder,
        ignore=shutil.ignore_patterns(".*", "build", "dist", "demo-output", "__pycache__", "*.egg-info"),
    )
    for command in (
        ["init", "-q"],
        ["add", "-A"],
        ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "Copy"],
    ):
        call("git", *command, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["zip", "clone"])
def test_runs_gwr_in_a_clean_profile(source, archive, repository, tmp_path):
    plugins = tmp_path / "profiles/default/python/plugins"
    if source == "zip":
        zipfile.ZipFile(archive).extractall(plugins)
    else:
        call("git", "clone", "-q", repository, plugins / "any_name")
    settings = [
        f"INPUT={EXAMPLES}/georgia/G_utm.shp",
        "DEPENDENT=PctBach",
        "EXPLANATORY=PctRural;PctPov",
        f"OUTPUT={tmp_path}/out.gpkg",
    ]
    printed = call(PROJECT / "scripts/with-profile", tmp_path, "run", "gw:gwr", "--", *settings, cwd=tmp_path)
    assert "AICC" in printed and (frame(tmp_path / "out.gpkg").gw_status == "ok").all()


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_engine_runs_without_qgis(source, repository, tmp_path):
    pip = [sys.executable, "-m", "pip"]
    requirement = f"git+{repository.as_uri()}"
    if source == "wheel":
        call(*pip, "wheel", *OFFLINE, "-w", tmp_path, repository)
        (requirement,) = tmp_path.glob("*.whl")
    call(*pip, "install", *OFFLINE, "--target", tmp_path / "site", requirement)
    program = (
        "import sys; sys.modules['qgis'] = None; import gw_plugin as gw; "
        "d = gw.simulate(count=99); gw.html_report(gw.gwr(d.coords, d.X, d.y)); print(gw.__file__)"
    )
    assert str(tmp_path) in call(sys.executable, "-c", program, cwd=tmp_path / "site")


def test_mypy_knows_the_wheels_types(repository, tmp_path):
    pytest.importorskip("mypy")
    pip = [sys.executable, "-m", "pip"]
    call(*pip, "wheel", *OFFLINE, "-w", tmp_path, repository)
    call(*pip, "install", *OFFLINE, "--target", tmp_path / "site", *tmp_path.glob("*.whl"))
    (tmp_path / "script.py").write_text(
        "import gw_plugin\n"
        "fit = gw_plugin.gwr([[0.0, 1.0]], [[1.0]], [2.0], kernel='bisquare')\n"
        "reveal_type(fit.coefficients)\n"
        "gw_plugin.gwr([[0.0, 1.0]], [[1.0]], [2.0], kernel='bisqare')\n"
        "fit.coeficients\n"
        "gw_plugin.gwrr\n"
    )
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env={**CLEAN, "PYTHONPATH": str(tmp_path / "site")},
    ).stdout
    assert 'script.py:3: note: Revealed type is "numpy.ndarray' in printed
    assert re.findall(r"script.py:(\d): error", printed) == ["4", "5", "6"] and "bisqare" in printed


def test_the_plugin_loads_without_numpy(archive, tmp_path):
    zipfile.ZipFile(archive).extractall(tmp_path)
    program = (
        "import sys; from qgis.core import QgsApplication; app = QgsApplication([], False);"
        "sys.modules.update(numpy=None, scipy=None, pandas=None, shapely=None);"
        "import gw_toolbox; plugin = gw_toolbox.classFactory(None); plugin.initProcessing();"
        "print(app.processingRegistry().createAlgorithmById('gw:surface').name(), "
        "flush=True); plugin.unload()"
    )
    with_qgis = {**CLEAN, "PYTHONPATH": os.path.dirname(qgis.__path__[0])}  # as conda's is found
    assert "surface" in call(sys.executable, "-c", program, cwd=tmp_path, env=with_qgis)


def test_the_zip_follows_the_plugin_repositorys_rules(archive, tmp_path):
    names = zipfile.ZipFile(archive).namelist()
    assert {name.split("/")[0] for name in names} == {"gw_toolbox"} and "gw_toolbox/LICENSE" in names
    assert all(
        re.search(r"(\.(py|svg|model3|txt|md|typed)|LICENSE)$", name) and "/tests/" not in name
        for name in names
    )
    assert (
        re.search(r"(?m)^version=(.*)", (PROJECT / "metadata.txt").read_text())[1]
        == re.search(r'(?m)^version = "(.*)"', (PROJECT / "pyproject.toml").read_text())[1]
    )
    zipfile.ZipFile(archive).extractall(tmp_path)
    assert "No issues identified" in call(sys.executable, "-m", "bandit", "-r", tmp_path)
