import processing
import pytest
from making import arguments, frame, make_layer, opened, shown
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm
from qgis_session import PROJECT, Log, run

INPUTS = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"]}


def outputs_by_label(model, folder):
    """Layer outputs by their label. QGIS versions name these parameters differently."""
    return {
        definition.description(): (definition.name(), str(folder / f"{index}.gpkg"))
        for index, definition in enumerate(model.destinationParameterDefinitions())
        if definition.type() == "sink"
    }


def test_gwr_feeds_its_bandwidth_to_the_diagnostics(tmp_path, project):
    model, layer = (
        QgsApplication.processingRegistry().createAlgorithmById("gw:GWR with diagnostics"),
        make_layer(),
    )
    outputs = outputs_by_label(model, tmp_path)
    processing.runAndLoadResults(model, {"INPUT": layer, **INPUTS, **dict(outputs.values())}, feedback=Log())
    bandwidth = run("gwr", **arguments("gwr", layer))["BANDWIDTH_USED"]
    for tool, settings, field in (
        ("correlation", {"FIELDS": ["a", "b"]}, "r_a_b"),
        ("collinearity", {}, "cond_num"),
    ):
        alone = run(tool, **{**arguments(tool, layer), **settings, "BANDWIDTH": bandwidth})["OUTPUT"]
        assert frame(outputs[f"Local {tool}"][1])[field].equals(frame(alone)[field])
        assert field in shown(opened(outputs[f"Local {tool}"][1]))
    assert [each.renderer().type() for each in project.mapLayers().values()] == ["RuleRenderer"] * 3


def test_gwr_then_the_bootstrap_then_a_native_step(project):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(PROJECT / "models/gwr_with_bootstrap_test.model3"))
    outputs = {
        definition.name(): "TEMPORARY_OUTPUT" for definition in model.destinationParameterDefinitions()
    }
    processing.runAndLoadResults(model, {"INPUT": make_layer(), **INPUTS, **outputs}, feedback=Log())
    (table,) = (layer for layer in project.mapLayers().values() if not layer.isSpatial())
    assert frame(table)[["term", "null_model"]].to_numpy().tolist() == [
        ["a", name] for name in ("MLR", "ERR", "SMA", "LAG")
    ]
    assert [layer.renderer().type() for layer in project.mapLayers().values() if layer.isSpatial()] == [
        "RuleRenderer"
    ] * 2


def test_every_tool_and_parameter_has_help_and_an_icon():
    tools = [
        tool
        for tool in QgsApplication.processingRegistry().providerById("gw").algorithms()
        if not isinstance(tool, QgsProcessingModelAlgorithm)
    ]
    assert len(tools) == 21
    for tool in tools:
        assert len(tool.shortHelpString()) > 80 and not tool.icon().pixmap(16).isNull()
        assert all(definition.help() for definition in tool.parameterDefinitions())


def test_unloading_leaves_nothing_behind(plugin, project, tmp_path):
    path = run("gwr", **{**arguments("gwr", make_layer()), "OUTPUT": str(tmp_path / "out.gpkg")})["OUTPUT"]
    registry = QgsApplication.processingRegistry()
    plugin.unload()
    try:
        assert registry.providerById("gw") is None and registry.algorithmById("gw:gwr") is None
        assert len(project.addMapLayer(opened(path)).styleManager().styles()) == 1
    finally:
        plugin.initGui()
    assert len(project.addMapLayer(opened(path)).styleManager().styles()) > 1


@pytest.mark.parametrize(
    ("scenario", "fields"),
    [(0, {"x4", "true_x4"}), (1, {"region", "true_x1"}), (2, {"region"}), (3, {"y2", "true3_intercept"})],
)
def test_simulated_data_repeats_with_its_seed(scenario, fields):
    first, again, other = (
        frame(run("simulate", SCENARIO=scenario, COUNT=50, SEED=seed, OUTPUT="memory:")["OUTPUT"])
        for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other) and len(first) == 50 and fields < set(first)


def test_contiguity_and_islands_through_the_tool(tmp_path):
    squares = [
        f"Polygon (({x} {y}, {x + 1} {y}, {x + 1} {y + 1}, {x} {y + 1}, {x} {y}))"
        for x in range(1000, 1009)
        for y in range(10)
    ]
    layer, log = (
        make_layer(shapes=[*squares[:-1], "Polygon ((1020 0, 1021 0, 1021 1, 1020 0))"], kind="Polygon"),
        Log(),
    )
    queen, rook = (
        run("spatialregression", log, **{**arguments("spatialregression", layer), "WEIGHTS": kind})["LAMBDA"]
        for kind in (0, 2)
    )
    assert (
        queen != rook
        and "queen contiguity" in log
        and "islands: 90." in log
        and "1 island(s)" in log.warnings[0]
    )
