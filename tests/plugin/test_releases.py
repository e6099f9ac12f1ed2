"""What users stored or wrote with a release keeps working. That release's own code made the fixtures."""

import json
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import release_survey as survey
from gw_toolbox.algorithms.framework.reuse import ResultModel
from gw_toolbox.algorithms.inspector.effects import EffectAnswers
from making import assert_each_feature_has_one_symbol
from qgis.core import QgsProcessingContext, QgsProcessingModelAlgorithm, QgsRasterLayer
from qgis_session import Log, run

import gw_plugin as gw

HERE = Path(__file__).parent
EXPECTED = {release: json.loads((HERE / release / "expected.json").read_bytes()) for release in survey.RUNS}
# The robust tests may improve from one release to the next, so a new run need not repeat their values.
ROBUST = ("rse_", "rp_", "rsig_")
# So may the effects model. These results are its own, and are tested apart.
OF_EFFECTS = ("effects", "downscaling.model3")
# The error with which release 3 predicts its own rows is 2.1.
EFFECTS_TOLERANCE = 1.5
# Release 3 timed a trip by its length on the map, which this CRS makes 0.03% shorter than on the ground.
RETIMED = {"travel": 2e-3}


def for_each(part, but=()):
    pairs = [(release, name) for release in EXPECTED for name in EXPECTED[release].get(part, ())]
    return pytest.mark.parametrize(("release", "name"), [pair for pair in pairs if pair[1] not in but])


@pytest.fixture
def folder(release, tmp_path):
    """A copy, since opening a GeoPackage can write to it."""
    return shutil.copytree(HERE / release, tmp_path / "moved")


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


def assert_whole(layer, stored):
    found, expected = survey.contents(layer), dict(stored["contents"])
    assert_values(found.pop("values"), expected.pop("values"), 1e-9)
    assert found == expected
    # A panel's map draws its latest period alone.
    if not isinstance(layer, QgsRasterLayer) and '"period"' not in layer.customProperty("gw_toolbox/result"):
        assert_each_feature_has_one_symbol(layer)


@for_each("layers")
def test_a_result_opens_with_every_field_value_and_style(release, name, folder, project):
    layer, stored = project.addMapLayer(survey.stored(folder, name)), EXPECTED[release]["layers"][name]
    assert_whole(layer, stored)
    assert survey.appearance(layer) == stored["appearance"]
    assert survey.restyled(layer) == stored["restyled"]


@pytest.mark.parametrize("release", EXPECTED)
def test_a_project_opens_with_every_field_value_and_style(release, folder, project):
    assert project.read(str(folder / "project.qgz"))
    for name, stored in EXPECTED[release]["layers"].items():
        (layer,) = project.mapLayersByName(name)
        assert layer.isValid() and Path(layer.source().split("|")[0]).parent.samefile(folder)
        assert_whole(layer, stored)
        assert survey.appearance(layer) == EXPECTED[release]["project"][name]
    assert (
        survey.restyled(project.mapLayersByName("gwr")[0]) == EXPECTED[release]["layers"]["gwr"]["restyled"]
    )


@for_each("layers", but=OF_EFFECTS)
def test_a_tool_gives_the_stored_estimates_and_published_tests_again(release, name, folder):
    is_raster = name == "surface"
    place = str(folder / "new.tif") if is_raster else "memory:"
    output = survey.run_again(release, name, folder, ROBUST_TESTS=False, OUTPUT=place)
    stored = EXPECTED[release]["layers"][name]["contents"]["values"]
    expected = {field: values for field, values in stored.items() if not field.startswith(ROBUST)}
    assert_values(
        survey.table(QgsRasterLayer(output) if is_raster else output), expected, RETIMED.get(name, 1e-6)
    )


def assert_predictions(release, name, folder, tolerance):
    found, expected = survey.predictions(folder, name), EXPECTED[release]["predictions"][name]
    assert found.keys() == expected.keys()
    for tool, values in expected.items():
        assert_values(found[tool], values, tolerance)


@for_each("predictions", but=OF_EFFECTS)
def test_a_stored_model_predicts_what_it_predicted(release, name, folder):
    """Its network and its raster are no longer where the release left them."""
    assert_predictions(release, name, folder, 1e-6)


def assert_near(found, expected, field="predicted"):
    """The corrected effects model has the same fields, and differs by less than the noise in these data."""
    assert found.keys() == expected.keys()
    found, expected = (np.array(each[field], float) for each in (found, expected))
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    assert np.sqrt(np.nanmean((found - expected) ** 2)) < EFFECTS_TOLERANCE


@pytest.mark.parametrize("release", ["release_3"])
def test_a_stored_effects_model_is_fitted_again_by_the_corrected_one_and_says_so(release, folder):
    found, expected = survey.predictions(folder, "effects"), EXPECTED[release]["predictions"]["effects"]
    assert_near(found["apply"], expected["apply"])
    assert_near(found["applyraster"], expected["applyraster"], next(iter(expected["applyraster"])))
    layer, log = survey.stored(folder, "effects"), Log()
    anew, targets = (
        survey.run_again(release, "effects", folder, OUTPUT="memory:"),
        f"{folder}/results.gpkg|layername=targets",
    )
    old, new = (
        run("apply", log, FITTED=each, TARGET=targets, OUTPUT="memory:")["OUTPUT"] for each in (layer, anew)
    )
    assert_values(survey.table(old), survey.table(new), 1e-9)
    assert sum("fitted again by the corrected model" in line for line in log.warnings) == 1
    answers = EffectAnswers(ResultModel.of(layer, QgsProcessingContext(), Log()))
    assert "corrected model" in answers.warnings[0] and "x1" in answers.about(None, 0, "x1").headline


@pytest.mark.parametrize("release", ["release_3"])
def test_the_effects_model_gives_its_stored_fields_again(release, folder, tmp_path):
    stored = EXPECTED[release]["layers"]["effects"]["contents"]["values"]
    assert_near(survey.table(survey.run_again(release, "effects", folder, OUTPUT="memory:")), stored)
    found = survey.run_model(runnable(folder / "downscaling.model3"), folder, tmp_path)
    assert_near(found["Effects"], EXPECTED[release]["models"]["downscaling.model3"]["Effects"])


def runnable(path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path)) and model.canExecute()[0]
    # QGIS ignores a step's setting that its tool no longer has.
    for step in model.childAlgorithms().values():
        if step.algorithmId().startswith("gw:"):
            assert all(step.algorithm().parameterDefinition(each) for each in step.parameterSources())
    return model


@for_each("models", but=OF_EFFECTS)
def test_a_model_runs_and_gives_what_it_gave(release, name, folder, tmp_path):
    found = survey.run_model(runnable(folder / name), folder, tmp_path)
    assert found.keys() == EXPECTED[release]["models"][name].keys()
    for label, expected in EXPECTED[release]["models"][name].items():
        # numpy 2 partitions rows in another order, so the same seed deals them other draws, as in release 1.
        redrawn = label in ("Local bootstrap tests", "Significant tests") and np.__version__ >= "2"
        simulated = [field for field in expected if redrawn and field.startswith(("p", "sig_", "q95"))]
        assert_values(found[label], {key: expected[key] for key in expected if key not in simulated}, 1e-6)
        for field in simulated:
            assert_alike_by_chance(field, found[label][field], expected[field])


@pytest.mark.parametrize(("release", "count"), [("release_1", 6), ("release_2", 7), ("release_3", 8)])
def test_the_console_recipes_run(release, count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (HERE / release / "python.md").read_text(encoding="utf-8"), {}
    recipes = re.findall(r"(?s)```python\n(.*?)```", page)
    for recipe in recipes:
        exec(recipe, names)
    assert len(recipes) == count and "Findings" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert names["fit"].aicc == pytest.approx(names["result"]["AICC"])
    assert names["prediction"].holdout.count == 100


@cache
def results():
    return survey.results(gw)


@for_each("members")
def test_results_keep_their_attributes_and_methods(release, name):
    owner, promised = eval(name, dict(results())), EXPECTED[release]["members"][name].split()
    assert not [each for each in promised if not hasattr(owner, each.split("(")[0])]
    for each in promised:
        member, *parameters = re.findall(r"\w+", each)
        now = survey.member(owner, member)
        assert ("(" in now) == ("(" in each), f"{each} has become {now}"
        assert set(parameters) <= set(re.findall(r"\w+", now)[1:]), f"{each} has become {now}"
