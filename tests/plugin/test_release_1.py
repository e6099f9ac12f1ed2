"""What users stored or wrote with release 1 keeps working. release_1/make.py made the fixtures with it."""

import json
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from making import assert_each_feature_has_one_symbol, opened
from qgis.core import QgsProcessingModelAlgorithm
from release_1 import survey

import gw_plugin as gw

FIXTURES = Path(__file__).with_name("release_1")
EXPECTED = json.loads((FIXTURES / "expected.json").read_text(encoding="utf-8"))


@pytest.fixture
def folder(tmp_path):
    """A copy, since opening a GeoPackage can write to it."""
    return shutil.copytree(FIXTURES, tmp_path / "moved")


def assert_values(found, expected, tolerance):
    for field, values in expected.items():
        near = [pytest.approx(each, tolerance, tolerance) if type(each) is float else each for each in values]
        assert values and found[field] == near, field


def assert_alike_by_chance(field, found, expected):
    """For two independent sets of 999 replicates."""
    found, expected = np.array(found, float), np.array(expected, float)
    assert (np.isnan(found) == np.isnan(expected)).all(), field
    gaps, mean = np.abs(found - expected), (found + expected) / 2
    if field.startswith("sig_"):
        assert (gaps > 0).mean() <= 0.2, field
    else:
        allowed = 0.1 * mean if field.startswith("q95") else 4 * np.sqrt(2 * mean * (1 - mean) / 999)
        assert not (gaps > allowed).any(), field


def assert_whole(layer, name):
    found, expected = survey.contents(layer), dict(EXPECTED["layers"][name]["contents"])
    assert_values(found.pop("values"), expected.pop("values"), 1e-9)
    assert found == expected
    assert_each_feature_has_one_symbol(layer)


@pytest.mark.parametrize("name", EXPECTED["layers"])
def test_a_result_opens_with_every_field_value_and_style(name, folder, project):
    layer = project.addMapLayer(opened(f"{folder / 'results.gpkg'}|layername={name}"))
    assert_whole(layer, name)
    assert survey.appearance(layer) == EXPECTED["layers"][name]["appearance"]
    assert survey.restyled(layer) == EXPECTED["layers"][name]["restyled"]


@pytest.mark.parametrize("name", EXPECTED["project"])
def test_a_project_opens_with_every_field_value_and_style(name, folder, project):
    assert project.read(str(folder / "project.qgz"))
    (layer,) = project.mapLayersByName(name)
    assert layer.isValid() and Path(layer.source().split("|")[0]).samefile(folder / "results.gpkg")
    assert_whole(layer, name)
    assert survey.appearance(layer) == EXPECTED["project"][name]
    assert survey.restyled(layer) == EXPECTED["layers"][name]["restyled"]


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_runs_and_gives_what_it_gave(name, folder, tmp_path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(folder / name)) and model.canExecute()[0]
    # QGIS ignores a step's setting that its tool no longer has.
    for step in model.childAlgorithms().values():
        if step.algorithmId().startswith("gw:"):
            assert all(step.algorithm().parameterDefinition(each) for each in step.parameterSources())
    found = survey.run_model(model, f"{folder / 'results.gpkg'}|layername=points", tmp_path)
    assert found.keys() == EXPECTED["models"][name].keys()
    for label, expected in EXPECTED["models"][name].items():
        # numpy 2 partitions rows in another order, so the same seed deals them other draws, as in release 1.
        redrawn = label in ("Local bootstrap tests", "Significant tests") and np.__version__ >= "2"
        simulated = [field for field in expected if redrawn and field.startswith(("p", "sig_", "q95"))]
        assert_values(found[label], {key: expected[key] for key in expected if key not in simulated}, 1e-6)
        for field in simulated:
            assert_alike_by_chance(field, found[label][field], expected[field])


def test_the_console_recipes_of_the_release_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (FIXTURES / "python.md").read_text(encoding="utf-8"), {}
    recipes = re.findall(r"(?s)```python\n(.*?)```", page)
    for recipe in recipes:
        exec(recipe, names)
    assert len(recipes) == 6 and "Findings" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert names["fit"].aicc == pytest.approx(names["result"]["AICC"])
    assert names["prediction"].holdout.count == 100


@cache
def results():
    return survey.results(gw)


@pytest.mark.parametrize("path", EXPECTED["members"])
def test_results_keep_their_attributes_and_methods(path):
    owner, promised = eval(path, dict(results())), EXPECTED["members"][path].split()
    assert not [each for each in promised if not hasattr(owner, each.split("(")[0])]
    for each in promised:
        name, *parameters = re.findall(r"\w+", each)
        now = survey.member(owner, name)
        assert ("(" in now) == ("(" in each), f"{each} has become {now}"
        assert set(parameters) <= set(re.findall(r"\w+", now)[1:]), f"{each} has become {now}"
