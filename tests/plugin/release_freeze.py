"""Writes a release's fixtures with that release's own code: `release_freeze.py release_3`.

Run it once, from a clone, when the release is made. It will not replace fixtures that exist.
"""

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

COMMITS = {"release_1": "08988d3", "release_2": "9af10a3", "release_3": "8a28169"}
HERE = Path(__file__).resolve().parent
# A stored model names its network and rasters by their whole paths, so the files are made in a neutral place.
MADE = Path("/var/tmp/gw_survey")
# Results have these members, but they are the engine's working parts, so they are not promised.
MACHINERY = """adjustments among anchors beside_global blocked by_row cleared deals design entangled findings
given_times lacking local_fit maps means model multiplies neighbourhoods of paths predictor products quartiles
radius2 response route scaled_values succeeded tested timeline units veto window within words"""


def members(path, value, classes):
    """The members of a result of these classes and of those within it, by the expression that reaches it."""
    from release_survey import member

    if isinstance(value, Mapping):
        for key in list(value)[:1]:
            yield from members(f"{path}[{key!r}]", value[key], classes)
    elif type(value).__name__ in classes:
        names = [name for name in dir(value) if not name.startswith("_") and name not in MACHINERY.split()]
        yield path, [member(value, name) for name in names]
        for name in names:
            yield from members(f"{path}.{name}", getattr(value, name), classes)


def new_members(gw):
    """Those of the package's public classes that no earlier release has promised."""
    from release_survey import results

    earlier = [json.loads(path.read_bytes())["members"] for path in HERE.glob("release_*/expected.json")]
    for kind, result in results(gw).items():
        for path, names in members(kind, result, gw.__all__):
            promised = " ".join(each.get(path, "") for each in earlier).split()
            if new := [name for name in names if name not in promised]:
                yield path, " ".join(new)


def write_companions(points):
    """A panel, targets, roads and rasters, over the points' extent."""
    import numpy as np
    from making import make_layer, make_raster
    from qgis_session import run

    random, box, crs = np.random.default_rng(3), points.extent(), points.crs().authid()
    corner, size = np.array([box.xMinimum(), box.yMinimum()]) - 1, max(box.width(), box.height()) + 2

    def save(name, table, shapes, kind="Point"):
        layer = make_layer(table, shapes, kind, crs)
        layer.setName(name)
        run("native:package", LAYERS=[layer], OUTPUT="results.gpkg", SAVE_STYLES=False)

    sites = [f"Point ({x} {y})" for x, y in (corner + size * random.random((15, 2))).round().tolist()]
    site, year = np.indices((15, 4)).reshape(2, -1)
    x1, x2, noise = random.standard_normal((3, 60)).round(3)
    visits = {
        "site": [f"s{each}" for each in site],
        "seen": [f"{2020 + each}-06-18" for each in year],
        "x1": x1,
        "x2": x2,
        "y": (site % 4 + (1 + year / 2) * x2 + noise / 3).round(3),
    }
    save("visits", visits, [sites[each] for each in site])
    save(
        "targets", {name: values[::7] for name, values in visits.items()}, [sites[each] for each in site[::7]]
    )
    steps = np.linspace(0, size, 6)
    lines = [corner + np.c_[steps, 0 * steps + at][:, ::way] for way in (1, -1) for at in steps]
    roads = ["LineString (" + ", ".join(f"{x} {y}" for x, y in line) + ")" for line in lines]
    save("roads", {"kmh": [30.0, 80.0, 50.0] * 4}, roads, "LineString")
    grid = (corner[0], size / 5, 0, corner[1] + size, 0, -size / 5)
    for name in ("x1", "x2", "height"):
        make_raster(f"{name}.tif", random.standard_normal((5, 5)).round(3), grid, int(crs.split(":")[1]))


def write_results(name):
    import release_survey as survey
    from qgis_session import run

    points = run("simulate", COUNT=50, OUTPUT="memory:")["OUTPUT"]
    dates = {"FIELD_NAME": "seen", "FIELD_TYPE": 2, "FORMULA": "(2020 + $id % 3) || '-06-18'"}
    points = run("native:fieldcalculator", INPUT=points, OUTPUT="memory:", **dates)["OUTPUT"]
    points = run("native:retainfields", INPUT=points, FIELDS=["y", "x1", "x2", "seen"], OUTPUT="memory:")[
        "OUTPUT"
    ]
    # One NULL, so that a row without results is frozen too.
    points.dataProvider().changeAttributeValues({5: {points.fields().indexOf("x1"): None}})
    run("native:savefeatures", INPUT=points, OUTPUT="results.gpkg", LAYER_NAME="points")
    write_companions(points)
    for tool in survey.RUNS[name]:
        output = survey.RASTER if tool == "surface" else f"ogr:dbname='results.gpkg' table=\"{tool}\" (geom)"
        survey.run_again(name, tool, MADE, OUTPUT=output)
    return {tool: survey.stored(Path.cwd(), tool) for tool in survey.RUNS[name]}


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


def observe(name, code):
    """What the release itself finds when it opens the files."""
    import release_survey as survey
    from qgis.core import QgsProcessingModelAlgorithm, QgsProject

    import gw_plugin

    assert Path(gw_plugin.__file__).is_relative_to(code)
    project, found = QgsProject.instance(), {"layers": {}, "project": {}, "models": {}}
    for tool in survey.RUNS[name]:
        layer = project.addMapLayer(survey.stored(Path.cwd(), tool))
        found["layers"][tool] = {
            "contents": survey.contents(layer),
            "appearance": survey.appearance(layer),
            "restyled": survey.restyled(layer),
        }
    assert project.read(str(Path("project.qgz").resolve()))
    for tool in survey.RUNS[name]:
        found["project"][tool] = survey.appearance(project.mapLayersByName(tool)[0])
    project.clear()
    for path in sorted(Path().glob("*.model3")):
        model = QgsProcessingModelAlgorithm()
        assert model.fromFile(str(path))
        with tempfile.TemporaryDirectory() as folder:
            found["models"][path.name] = survey.run_model(model, MADE, Path(folder))
    found["predictions"] = {
        tool: survey.predictions(MADE, tool) for tool in survey.RUNS[name] if tool != "surface"
    }
    found["members"] = dict(new_members(gw_plugin))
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
    data = data.replace(os.fsencode(MADE), b"")
    for folder in folders:
        assert os.fsencode(folder) + b"/" not in data, f"{path.name} mentions {folder}"


def main(name):
    (HERE / name).mkdir()
    with tempfile.TemporaryDirectory() as folder:
        release, made = Path(folder).resolve(), MADE
        archive = subprocess.check_output(["git", "archive", COMMITS[name]], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        (release / "tests/plugin/release_survey.py").unlink(missing_ok=True)  # this checkout's is used
        sys.path[:0] = [str(release / folder) for folder in (".", "tests", "tests/plugin")]
        from qgis_session import start

        start()
        made.mkdir()
        os.chdir(made)
        shutil.copy(release / "docs/python.md", made)
        for path in release.glob("models/*.model3"):
            if path.read_bytes() not in [each.read_bytes() for each in HERE.glob("release_*/*.model3")]:
                shutil.copy(path, made)
        write_project(write_results(name))
        Path("expected.json").write_text(as_json(observe(name, release)) + "\n", encoding="utf-8")
        # QGIS may still hold part of the GeoPackage in a side file, which a plain copy would lose.
        Path("whole").mkdir()
        with closing(sqlite3.connect("results.gpkg")) as database:
            database.execute("VACUUM INTO 'whole/results.gpkg'")
        for pattern in ("whole/*.gpkg", "*.tif", "*.qml", "*.qmd", "*.qgz", "*.model3", "*.md", "*.json"):
            for path in made.glob(pattern):
                require_no_local_path(path, [tempfile.gettempdir(), Path.home(), HERE.parents[1]])
                shutil.copy(path, HERE / name)
        os.chdir(HERE)
        shutil.rmtree(made)


if __name__ == "__main__":
    main(*sys.argv[1:])
