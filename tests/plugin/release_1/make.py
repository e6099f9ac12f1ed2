"""Writes this folder's fixtures with the code of release 1. Run it from a clone; they need no renewing."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

RELEASE = "08988d3"
HERE = Path(__file__).resolve().parent
# Results hold these, but they are the engine's working parts, so their own members are not promised.
MACHINERY = ("Neighbourhoods", "Predictor", "LinearFit", "LikelihoodFit", "LinearData")
MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2"], "BANDWIDTH": 25}
TOOLS = {"gwr": MODEL, "lasso": MODEL, "correlation": {"FIELDS": ["x1", "y"], "BANDWIDTH": 25}}


def members(path, value):
    """The public members of a result and of the results within it, by the expression that reaches each."""
    from survey import member

    if isinstance(value, Mapping):
        for key in list(value)[:1]:
            yield from members(f"{path}[{key!r}]", value[key])
    elif type(value) in (list, tuple):
        for first in [each for each in value if each is not None][:1]:
            yield from members(f"{path}[{[each is first for each in value].index(True)}]", first)
    elif type(value).__module__.startswith("gw_plugin") and type(value).__name__ not in MACHINERY:
        names = [name for name in dir(value) if not name.startswith("_")]
        yield path, " ".join(member(value, name) for name in names)
        for name in names:
            yield from members(f"{path}.{name}", getattr(value, name))


def write_geopackage():
    from making import opened
    from qgis_session import run

    points = run("simulate", COUNT=40, OUTPUT="memory:")["OUTPUT"]
    points = run("native:retainfields", INPUT=points, FIELDS=["y", "x1", "x2"], OUTPUT="memory:")["OUTPUT"]
    # One NULL, so that a row without results is frozen too.
    points.dataProvider().changeAttributeValues({5: {points.fields().indexOf("x1"): None}})
    run("native:savefeatures", INPUT=points, OUTPUT="results.gpkg", LAYER_NAME="points")
    for tool, settings in TOOLS.items():
        run(tool, INPUT=points, OUTPUT=f"ogr:dbname='results.gpkg' table=\"{tool}\" (geom)", **settings)
    return {tool: opened(f"results.gpkg|layername={tool}") for tool in TOOLS}


def write_project(layers):
    from qgis.core import QgsProject, QgsSettings
    from qgis_session import run

    QgsSettings().setValue("projects/anonymize_saved_projects", True, QgsSettings.Section.Core)
    project = QgsProject.instance()
    project.setMetadata(type(project.metadata())())
    for name, layer in layers.items():
        layer.setName(name)
        project.addMapLayer(layer)
    run("style", INPUT=layers["gwr"], FIELD="cooks_d")
    assert project.write(str(Path("project.qgz").resolve()))
    project.clear()


def observe(release):
    """What the release itself finds when it opens the files."""
    import survey
    from making import opened
    from qgis.core import QgsProcessingModelAlgorithm, QgsProject

    import gw_plugin

    assert Path(gw_plugin.__file__).is_relative_to(release)
    project, found = QgsProject.instance(), {"layers": {}, "project": {}, "models": {}}
    for name in TOOLS:
        layer = project.addMapLayer(opened(f"results.gpkg|layername={name}"))
        found["layers"][name] = {
            "contents": survey.contents(layer),
            "appearance": survey.appearance(layer),
            "restyled": survey.restyled(layer),
        }
    assert project.read(str(Path("project.qgz").resolve()))
    for name in TOOLS:
        found["project"][name] = survey.appearance(project.mapLayersByName(name)[0])
    project.clear()
    for path in sorted(Path().glob("*.model3")):
        model = QgsProcessingModelAlgorithm()
        assert model.fromFile(str(path))
        with tempfile.TemporaryDirectory() as folder:
            found["models"][path.name] = survey.run_model(
                model, "results.gpkg|layername=points", Path(folder)
            )
    results = survey.results(gw_plugin)
    found["members"] = dict(pair for name in results for pair in members(name, results[name]))
    return found


def as_json(value, depth=0):
    """A line for each list of values, with ten significant digits."""
    if isinstance(value, dict):
        indent = "\n" + " " * (depth + 1)
        lines = [f"{indent}{json.dumps(key)}: {as_json(each, depth + 1)}" for key, each in value.items()]
        return "{" + ",".join(lines) + "}"
    if isinstance(value, list):
        value = [float(f"{each:.10g}") if isinstance(each, float) else each for each in value]
    return json.dumps(value, ensure_ascii=False)


def require_no_local_path(path, folders):
    data = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            data += b"".join(archive.read(name) for name in archive.namelist())
    for folder in folders:
        assert os.fsencode(folder) + b"/" not in data, f"{path.name} mentions {folder}"


def main():
    with tempfile.TemporaryDirectory() as name:
        release, made = Path(name).resolve(), Path(name) / "made"
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parents[2])
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        sys.path[:0] = [str(release / folder) for folder in (".", "tests", "tests/plugin")]
        from qgis_session import start

        start()
        made.mkdir()
        os.chdir(made)
        for path in [*release.glob("models/*.model3"), release / "docs/python.md"]:
            shutil.copy(path, made)
        write_project(write_geopackage())
        Path("expected.json").write_text(as_json(observe(release)) + "\n", encoding="utf-8")
        # QGIS may still hold part of the GeoPackage in a side file, which a plain copy would lose.
        Path("whole").mkdir()
        with closing(sqlite3.connect("results.gpkg")) as database:
            database.execute("VACUUM INTO 'whole/results.gpkg'")
        for pattern in ("whole/*.gpkg", "*.qgz", "*.model3", "*.md", "*.json"):
            for path in made.glob(pattern):
                require_no_local_path(path, [tempfile.gettempdir(), Path.home(), HERE.parents[2]])
                shutil.copy(path, HERE)
        os.chdir(HERE)


if __name__ == "__main__":
    main()
