import processing
import pytest
from making import (
    COORDS,
    LAYER_TOOLS,
    TABLE,
    arguments,
    assert_each_feature_has_one_symbol,
    frame,
    is_mark,
    legend_headings,
    legend_rules,
    make_layer,
    opened,
    shown,
)
from qgis.core import QgsFeatureRequest, QgsProcessingException
from qgis_session import Log, run

SHAPES = {
    "Point": "Point ({x} {y})",
    "LineString": "LineString ({w} {y}, {e} {y})",
    "Polygon": "Polygon (({w} {y}, {e} {y}, {x} {n}, {w} {y}))",
}


def colours(layer):
    """Each feature's legend label and colour, by feature id."""
    return {
        feature.id(): (rule.label(), rule.symbol().color())
        for rule in legend_rules(layer)
        if not is_mark(rule)
        for feature in layer.getFeatures(QgsFeatureRequest().setFilterExpression(rule.filterExpression()))
    }


@pytest.mark.parametrize("kind", SHAPES)
def test_the_first_coefficient_diverges_about_zero_and_is_marked_where_unsure(kind):
    shapes = [SHAPES[kind].format(x=x, y=y, w=x - 5, e=x + 5, n=y + 5) for x, y in COORDS]
    layer = run(
        "gwr", **arguments("gwr", make_layer({**TABLE, "y": [None, *TABLE.y[1:].tolist()]}, shapes, kind))
    )["OUTPUT"]
    assert_each_feature_has_one_symbol(layer)
    table, drawn = frame(layer), colours(layer)
    assert set(table.rsig_a.dropna()) == {-1, 0, 1} and drawn[1][0] == "No result"
    assert [drawn[row + 1][1].red() > drawn[row + 1][1].blue() for row in table.index[1:]] == list(
        table.b_a[1:] > 0
    )
    (mark,) = filter(is_mark, legend_rules(layer))
    assert {each.id() - 1 for each in layer.getFeatures(mark.filterExpression())} == set(
        table.index[table.rsig_a == 0]
    )
    assert legend_headings(layer)[1:] == [
        "Change in y for one unit more",
        "Verdict: it varies across the map",
    ]
    assert layer.styleManager().setCurrentStyle("Coefficient: a (significant only)")
    drawn = colours(layer)
    for row, sign in table.rsig_a.dropna().items():
        label, colour = drawn[row + 1]
        assert (label == "Not significant") == (sign == 0)
        assert (colour.red() > colour.blue()) - (colour.red() < colour.blue()) == sign
    assert layer.attributeAlias(layer.fields().indexOf("se_a")) == "Standard error: a"


@pytest.mark.parametrize("output", ["memory:", "out.gpkg", "out.shp"])
def test_named_styles_arrive_and_survive_saving_the_project(output, project, tmp_path):
    target = output if output == "memory:" else str(tmp_path / output)
    processing.runAndLoadResults(
        "gw:gwr", {**arguments("gwr", make_layer()), "OUTPUT": target}, feedback=Log()
    )
    assert project.write(str(tmp_path / "project.qgz"))
    for _ in range(2):
        (layer,) = project.mapLayers().values()
        manager = layer.styleManager()
        assert shown(layer) == {"b_a", "rsig_a"} and "BANDWIDTH_USED = " in layer.metadata().abstract()
        for name, fields in {
            "Coefficient: b": {"b_b", "rsig_b"},
            "Residual": {"residual"},
            "Coefficient: a": {"b_a", "rsig_a"},
        }.items():
            assert manager.setCurrentStyle(name) and shown(layer) == fields
            assert layer.attributeAlias(layer.fields().indexOf("cooks_d")) == "Cook's distance"
        project.clear()
        assert project.read(str(tmp_path / "project.qgz"))


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_a_file_opened_later_has_all_its_styles(extension, project, tmp_path):
    layer = opened(
        run("gwr", **{**arguments("gwr", make_layer()), "OUTPUT": str(tmp_path / f"out.{extension}")})[
            "OUTPUT"
        ]
    )
    project.addMapLayer(layer)
    assert shown(layer) == {"b_a", "rsig_a"} and {"Coefficient: intercept", "Local R²"} < set(
        layer.styleManager().styles()
    )


@pytest.mark.parametrize("tool", LAYER_TOOLS)
def test_any_result_field_can_be_styled(tool):
    layer = run(tool, **arguments(tool, make_layer()))["OUTPUT"]
    for name in layer.fields().names()[len(TABLE.columns) :]:
        if name == "gw_time":  # it is for the Temporal Controller
            continue
        run("style", INPUT=layer, FIELD=name)
        assert name in shown(layer)
        assert_each_feature_has_one_symbol(layer)


def test_restyling_saves_only_when_asked_and_copes_without_stored_themes(tmp_path):
    path = run("gwr", **{**arguments("gwr", make_layer()), "OUTPUT": str(tmp_path / "out.gpkg")})["OUTPUT"]
    run("style", INPUT=path, FIELD="b_b")
    assert shown(opened(path)) == {"b_a", "rsig_a"}
    run("style", INPUT=path, FIELD="b_b", SAVE=True)
    assert (
        shown(opened(path)) == {"b_b", "rsig_b"}
        and opened(path).attributeAliases()["b_b"] == "Coefficient: b"
    )
    bare = run("native:extractbyexpression", INPUT=path, EXPRESSION="true", OUTPUT="memory:")["OUTPUT"]
    run("style", INPUT=bare, FIELD="t_b")
    assert shown(bare) == {"t_b", "sig_b"}
    with pytest.raises(QgsProcessingException, match="no field 'absent'"):
        run("style", INPUT=bare, FIELD="absent")


def test_each_kind_of_result_has_its_own_classes():
    def labels(tool, field=None):
        layer = run(tool, **arguments(tool, make_layer()))["OUTPUT"]
        if field:
            run("style", INPUT=layer, FIELD=field)
        return [rule.label() for rule in legend_rules(layer)]

    correlation = labels("correlation")
    assert (correlation[0], correlation[-3], correlation[-2]) == (
        "−1 to −0.75",
        "0.75 to 1",
        "Not significant (robust test)",
    )
    assert "Dropped (0)" in labels("lasso")
    assert any(label.endswith((" to 1", "below 1")) for label in labels("bivariatelogistic", "odds_ratio"))
