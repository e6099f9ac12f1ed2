"""What the shared tests cannot know about local components, the house sales and the comparison."""

import pytest
from making import (
    TABLE,
    arguments,
    assert_each_feature_has_one_symbol,
    frame,
    legend_rules,
    make_layer,
    opened,
    shown,
)
from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
)
from qgis.PyQt.QtCore import QDate
from qgis_session import run


def test_the_leading_variable_is_text_with_a_style_of_its_own(project, tmp_path):
    names = ["it's <a>", "b", "y"]
    layer = make_layer(TABLE.rename(columns={"a": names[0]}))
    result = opened(
        run("pca", INPUT=layer, FIELDS=names, BANDWIDTH=20, OUTPUT=str(tmp_path / "r.gpkg"))["OUTPUT"]
    )
    project.addMapLayer(result)
    table = frame(result)
    loadings = table[[f"load_2_{name}" for name in names]].abs().to_numpy()
    assert table.lead_2.tolist() == [names[index] for index in loadings.argmax(axis=1)]
    assert shown(result) == {"share_1"}
    assert result.styleManager().setCurrentStyle("Leading variable of component 2")
    assert {rule.label() for rule in legend_rules(result)} == {*table.lead_2, "No result"} >= set(names[:2])
    assert_each_feature_has_one_symbol(result)
    run("style", INPUT=result, FIELD="lead_1")
    assert shown(result) == {"lead_1"}
    assert_each_feature_has_one_symbol(result)


def test_the_house_sales_have_a_real_tables_troubles_and_one_effect_of_each_kind(tmp_path):
    sales = run("simulate", SCENARIO=4, OUTPUT=str(tmp_path / "sales.gpkg"))["OUTPUT"]
    table = frame(sales)
    assert table[["age", "garden"]].isna().sum().tolist() == [6, 6]
    assert table.type.value_counts()["houseboat"] == 8
    assert QDate(2016, 1, 1) <= min(table.sold) < max(table.sold) <= QDate(2023, 12, 31)
    found = run(
        "gwr",
        INPUT=sales,
        DEPENDENT="price",
        EXPLANATORY=["floor_area", "age", "garden", "door_number"],
        CATEGORICAL=["type"],
        OUTPUT="memory:",
    )
    assert found["VERDICTS"].startswith("floor_area=varies, age=curved, garden=constant, door_number=none")
    assert found["GLOBAL_USED"] == "type"


def test_a_comparison_returns_the_table_and_the_recommended_models_layer():
    settings = {"EXPLANATORY": ["a", "b"], "FOLDS": 3, "OUTPUT": "memory:", "TABLE": "memory:"}
    local = run("compare", INPUT=make_layer(), DEPENDENT="y", MODELS=[1, 2, 3], **settings)
    table = frame(local["TABLE"]).set_index("model")
    assert table.index.tolist() == ["global", "spatial_error", "mixed", "gwr"]
    assert table[["aicc", "cv_rmse", "moran"]].notna().all(axis=None)
    assert (local["BEST"], local["GLOBAL_USED"], local["CV_RMSE"]) == ("mixed", "b", table.cv_rmse["mixed"])
    assert shown(local["OUTPUT"]) == {"b_a", "rsig_a"}
    noise = run("compare", INPUT=make_layer(), DEPENDENT="p", MODELS=[3], FOLD_TYPE=1, **settings)
    assert (noise["BEST"], noise["BANDWIDTH_USED"], shown(noise["OUTPUT"])) == ("global", None, {"residual"})


@pytest.mark.parametrize(("tool", "field"), [("pca", "share_1"), ("gtwr", "b_a"), ("compare", "b_a")])
def test_a_later_step_of_a_model_can_use_the_result(tool, field, project):
    layer, model, source = (
        make_layer(),
        QgsProcessingModelAlgorithm("chain"),
        QgsProcessingModelChildParameterSource,
    )
    project.addMapLayer(layer)
    settings = {name: value for name, value in arguments(tool, layer.id()).items() if name != "OUTPUT"}
    first, second = (
        QgsProcessingModelChildAlgorithm(name) for name in (f"gw:{tool}", "native:extractbyexpression")
    )
    first.setChildId("first")
    for name, value in settings.items():
        first.addParameterSources(name, [source.fromStaticValue(value)])
    second.setChildId("second")
    second.addParameterSources("INPUT", [source.fromChildOutput("first", "OUTPUT")])
    alone = frame(run(tool, **arguments(tool, layer))["OUTPUT"])[field]
    second.addParameterSources("EXPRESSION", [source.fromStaticValue(f"{field} > {alone.median()}")])
    output = QgsProcessingModelOutput("high")
    output.setChildId("second")
    output.setChildOutputName("OUTPUT")
    second.setModelOutputs({"high": output})
    model.addChildAlgorithm(first)
    model.addChildAlgorithm(second)
    model.updateDestinationParameters()
    import processing

    (name,) = (each.name() for each in model.destinationParameterDefinitions())
    assert (
        frame(processing.run(model, {name: "memory:"})[name])[field].tolist()
        == alone[alone > alone.median()].tolist()
    )
