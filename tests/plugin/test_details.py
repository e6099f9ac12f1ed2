"""Map tips, attribute forms, and the styles that follow robust tests."""

import json
import re
from html import unescape

import numpy as np
import processing
import pytest
from gw_toolbox import gw_plugin
from gw_toolbox.algorithms.framework import parameters
from gw_toolbox.algorithms.framework.inputs import read_model
from gw_toolbox.algorithms.framework.tool import Tool
from gw_toolbox.gw_plugin.engine.results import Column
from gw_toolbox.gw_plugin.layers import PROPERTY
from gw_toolbox.gw_plugin.report.maps import Atlas
from gw_toolbox.gw_plugin.report.page import Page
from making import (
    COORDS,
    COUNT,
    LAYER_TOOLS,
    TABLE,
    arguments,
    assert_each_feature_has_one_symbol,
    frame,
    legend_rules,
    make_layer,
    opened,
    shown,
)
from qgis.core import QgsExpression, QgsProcessingContext, QgsProcessingException
from qgis_session import Log, run

SIGNS = np.resize([np.nan, 1.0, 0.0], COUNT)
ERRORS = np.where(np.isnan(SIGNS), np.nan, 10.0)


class WithGivenTests(Tool):
    """GWR with robust columns that the test knows: some values for b, and none for a."""

    NAME, TITLE, GROUP, HELP, STYLES = "given", "Given tests", "tests", ("",), ("b", "residual")
    unusable = np.zeros(COUNT, dtype=bool)

    def parameters(self):
        return [*parameters.regression_inputs(), parameters.sink("Result"), parameters.report()]

    def execute(self, run):
        rows, _ = read_model(run)
        rows = rows.without(self.unusable, "empty district")
        fit = gw_plugin.gwr(rows.coords, rows.matrix("ab"), rows.numbers["y"], names=["a", "b"], bandwidth=40)
        kept = ~self.unusable
        more = [
            Column(prefix, (term,), f"{prefix}: {term}", values[kept] * factor, prefix == "rsig")
            for prefix, values in (("rse", ERRORS), ("rp", ERRORS / 100), ("rsig", SIGNS))
            for term, factor in (("a", np.nan), ("b", 1))
        ]
        more.append(Column("firth", (), "Firth", np.ones(kept.sum()), True))
        run.finish(rows, fit, "Given", more_columns=more, first=("b",))


def with_given_tests(output="memory:", log=None):
    tool = WithGivenTests()
    tool.initAlgorithm()
    settings = {**arguments("gwr", make_layer()), "OUTPUT": output}
    return opened(processing.run(tool, settings, feedback=log or Log())["OUTPUT"])


def tip(layer, row):
    """The words that QGIS shows over a feature."""
    context = layer.createExpressionContext()
    context.setFeature(list(layer.getFeatures())[row])
    html = QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)
    assert "coalesce" not in html
    return " ".join(unescape(re.sub("<!--.*?-->|<[^>]*>", " ", html)).split())


def form(layer):
    results, *others = layer.editFormConfig().tabs()
    return {box.name(): [field.name() for field in box.children()] for box in (*results.children(), *others)}


@pytest.mark.parametrize("output", ["memory:", "out.gpkg", "out.shp"])
def test_robust_tests_mark_the_map_and_the_classic_ones_keep_a_style(output, project, tmp_path):
    layer = with_given_tests(output if output == "memory:" else str(tmp_path / output))
    assert_each_feature_has_one_symbol(project.addMapLayer(layer))
    (muted,) = (rule for rule in legend_rules(layer) if rule.label() == "Not significant (robust test)")
    assert len(list(layer.getFeatures(muted.filterExpression()))) == 60
    assert project.write(str(tmp_path / "project.qgz"))
    for _ in range(2):
        (layer,) = project.mapLayers().values()
        manager = layer.styleManager()
        assert shown(layer) == {"b_b", "rsig_b"}
        assert [name for name in manager.styles() if "classic" in name] == ["Coefficient: b (classic test)"]
        for name, fields in {
            "Coefficient: b (classic test)": {"b_b", "sig_b"},
            "Coefficient: b (significant only)": {"b_b", "rsig_b"},
            "Coefficient: a": {"b_a", "sig_a"},
            "Coefficient: b": {"b_b", "rsig_b"},
        }.items():
            assert manager.setCurrentStyle(name) and shown(layer) == fields
            assert "rse_b" in layer.mapTipTemplate() and "rse_b" in form(layer)["b"]
        project.clear()
        assert project.read(str(tmp_path / "project.qgz"))


def test_restyling_follows_the_robust_test_with_or_without_stored_themes():
    layer = with_given_tests()
    bare = run("native:extractbyexpression", INPUT=layer, EXPRESSION="true", OUTPUT="memory:")["OUTPUT"]

    def style(target, field):
        run("style", INPUT=target, FIELD=field)
        return shown(target), [rule.label() for rule in legend_rules(target)]

    for target in (layer, bare):
        assert style(target, "b_b")[0] == {"b_b", "rsig_b"} and style(target, "b_a")[0] == {"b_a", "sig_a"}
        assert style(target, "rsig_b")[1] == style(target, "sig_b")[1]
        assert style(target, "rp_b")[1] == style(target, "p_b")[1]
        assert style(target, "firth")[1][:2] == ["Yes", "No"]


def test_themes_stored_in_format_1_are_read():
    layer = make_layer({"b_x": TABLE.a, "sig_short": TABLE.u})
    theme = {
        "field": "b_x",
        "title": "Slope",
        "kind": "signed",
        "significance": "sig_short",
        "dropped": False,
    }
    layer.setCustomProperty(PROPERTY, json.dumps({"version": 1, "themes": [theme], "styles": {}}))
    run("style", INPUT=layer, FIELD="b_x")
    assert shown(layer) == {"b_x", "sig_short"} and layer.styleManager().currentStyle() == "Slope"


def test_the_reports_maps_prefer_the_robust_test():
    def legend(robust):
        columns = [
            Column(prefix, ("a", "b"), "", values)
            for prefix, values in (("r", np.full(COUNT, 0.6)), ("sig", np.ones(COUNT)), ("rsig", robust))
        ]
        page = Page("", "")
        Atlas(COORDS, False, None).add_maps(page, columns, ["r"])
        return page.html()

    assert "not significant" in legend(SIGNS) and "not significant" not in legend(SIGNS * np.nan)


def test_rows_left_out_after_reading_stay_in_the_output(monkeypatch):
    monkeypatch.setattr(WithGivenTests, "unusable", np.arange(COUNT) == 7)
    log = Log()
    layer = with_given_tests(log=log)
    found = frame(layer)
    expected = run(
        "gwr",
        **arguments("gwr", make_layer({**TABLE, "y": [*TABLE.y[:7], None, *TABLE.y[8:]]})),
        BANDWIDTH=40,
    )
    np.testing.assert_allclose(found.b_a, frame(expected["OUTPUT"]).b_a)
    assert found.gw_status[7] == "empty district" and "Status: empty district" in tip(layer, 7)
    assert "y =" in tip(layer, 6) and "y =" not in tip(layer, 7)
    assert sum("1 of 90 features are left out (empty district)" in line for line in log.warnings) == 1
    monkeypatch.setattr(WithGivenTests, "unusable", np.ones(COUNT, dtype=bool))
    with pytest.raises(QgsProcessingException, match="can be used: empty district"):
        with_given_tests()


def test_the_tip_gives_the_equation_and_says_which_errors_its_intervals_use():
    layer = with_given_tests()
    table = frame(layer)
    for row, error, source in ((0, table.se_b[0], "classic"), (1, 10, "robust")):
        words, own = tip(layer, row).replace("−", "-"), table.iloc[row]
        equation = re.search(r"y = (\S+) (. \S+) × a (. \S+) × b", words).groups()
        assert [float(part.replace(" ", "")) for part in equation] == pytest.approx(
            [own.b_intercept, own.b_a, own.b_b], abs=0.006
        )
        low, high, said = re.findall(r" b (\S+) to (\S+) (\w+)", words)[0]
        assert [float(low), float(high)] == pytest.approx(
            own.b_b + np.array([-1.96, 1.96]) * error, abs=0.006
        )
        assert said == source
    groups = form(layer)
    assert groups["b"] == [f"{prefix}_b" for prefix in ("b", "se", "t", "p", "sig", "rse", "rp", "rsig")]
    assert groups["Input"] == list(TABLE) and groups["At this feature"][-2:] == ["firth", "gw_status"]


@pytest.mark.parametrize(
    ("settings", "left_side"),
    [
        ({"FAMILY": 1, "OFFSET": "size"}, "log(expected u / size) ="),
        ({"FAMILY": 2}, "log-odds that u is 1 ="),
    ],
)
def test_the_equation_shows_the_link(settings, left_side):
    layer = make_layer({**TABLE, "size": TABLE.p + 1})
    assert left_side in tip(
        run("gwr", **arguments("gwr", layer, y="u"), BANDWIDTH=80, **settings)["OUTPUT"], 0
    )


@pytest.mark.parametrize("tool", LAYER_TOOLS)
def test_every_result_has_a_tip_and_a_whole_form_whatever_its_names(tool, tmp_path):
    names = {"a": "share [%] <i>'x\"", "y": "[% 1 + 1 %] \\n &amp"}
    table = {**TABLE, "a": [None, *TABLE.a[1:]]}
    layer = make_layer({names.get(name, name): values for name, values in table.items()})
    output = opened(
        run(tool, **{**arguments(tool, layer, **names), "OUTPUT": str(tmp_path / "o.gpkg")})["OUTPUT"]
    )
    assert re.search(r"\d\.\d", tip(output, 1)) and "–" not in tip(output, 1).split()
    assert tool == "adjustpvalues" or f"missing value in '{names['a']}'" in tip(output, 0)
    assert sorted(name for group in form(output).values() for name in group) == sorted(
        output.fields().names()
    )


@pytest.mark.parametrize("output", ["memory:", "out.shp", "out.gpkg"])
def test_the_inputs_aliases_are_kept_without_a_warning(output, tmp_path):
    layer, log, context = make_layer(), Log(), QgsProcessingContext()
    layer.setFieldAlias(0, "Share of flats")
    context.setFeedback(log)
    output = output if output == "memory:" else str(tmp_path / output)
    result = opened(run("gwr", log, context, **{**arguments("gwr", layer), "OUTPUT": output})["OUTPUT"])
    assert result.fields().field("a").alias() == "Share of flats" and "Aliases" not in log
