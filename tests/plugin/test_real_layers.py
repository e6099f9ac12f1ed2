"""Maps and reports on real layers, with every setting at its default: do they tell one story?

Every tool on every layer takes several minutes, so that runs only with GW_EVERY_LAYER=1 in the environment.
Otherwise every tool runs on Columbus, and the effects model and GWR on every layer.
"""

import os
import re
import tempfile
from functools import cache
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from making import assert_each_feature_has_one_symbol, colours_drawn, frame, legend_headings, make_layer
from qgis_session import run
from real_layers import REAL_LAYERS

WITH_COUNTS = ("effects", "gwr", "mgwr", "compare")
TOOLS = (*WITH_COUNTS, "lasso", "spatialregression", "bootstrap", "permutation")
RUNS = pytest.mark.parametrize(
    ("name", "tool"),
    [
        (name, tool)
        for name, real in REAL_LAYERS.items()
        for tool in (WITH_COUNTS if real.exposure else TOOLS)
        if os.environ.get("GW_EVERY_LAYER") or name == "Columbus" or tool in ("effects", "gwr")
    ],
)
NUMBER = r"(−?\d[\d,]*(?:\.\d+)?)"
LABEL = "Effects are by the effects model."


def settings_of(name):
    real = REAL_LAYERS[name]
    table, shapes = real.read()
    kind = "Point" if shapes[0].geom_type == "Point" else "MultiPolygon"
    layer = make_layer(table, [shape.wkt for shape in shapes], kind, real.crs)
    layer.setName(name)
    counts = {"FAMILY": 1, "OFFSET": real.exposure} if real.exposure else {}
    return {"INPUT": layer, "DEPENDENT": real.response, "EXPLANATORY": real.predictors, **counts}


def words_in(html):
    spaced = re.sub(r"(?s)<svg.*?</svg>|</?(?!strong)\w[^>]*>", " ", html)
    return " ".join(unescape(re.sub("</?strong>", "", spaced)).split())


def told(tool, **settings):
    with tempfile.TemporaryDirectory() as folder:
        outputs = run(tool, **settings, OUTPUT="memory:", REPORT=f"{folder}/report.html")
        html = Path(outputs["REPORT"]).read_text(encoding="utf-8")
    first = html[html.index("<h1>") : html.index("</details>")]
    # The first fold is the warnings', whose gist shows; or else a section's, which is below the answer.
    first = first if "Warnings (" in first else first[: first.index("<details>")]
    return SimpleNamespace(
        outputs=outputs,
        layer=outputs["OUTPUT"],
        table=frame(outputs["OUTPUT"]),
        html=html,
        text=words_in(html[html.index("<h1>") :]),
        first=words_in(first),
        figures=first.count("<figure"),
    )


@cache
def story(name, tool):
    return told(tool, **settings_of(name))


def value(text):
    return float(text.replace("−", "-").replace(",", ""))


def assert_rounds_to(exact, text):
    assert abs(exact - value(text)) <= 0.501 * 10.0 ** -len(text.partition(".")[2]), (exact, text)


@RUNS
def test_the_layer_opens_in_colour_and_its_legend_says_why(name, tool):
    found = story(name, tool)
    legend = " ".join(legend_headings(found.layer))
    assert len(colours_drawn(found.layer)) >= 2
    assert_each_feature_has_one_symbol(found.layer)
    if tool == "lasso":
        assert "for one unit more" in legend
    elif "esidual" in legend:
        assert "so this shows where" in legend
        assert "varies" not in found.outputs.get("VERDICTS", "") or "No effect" not in legend
    else:
        term = legend_headings(found.layer)[0].rpartition(": ")[2]
        word = dict(pair.split("=") for pair in found.outputs["VERDICTS"].split(", "))[term]
        assert re.search(f"Verdict: .*{'no clear effect' if word == 'none' else word}", legend)
        assert word == "varies" or ("varies" not in found.outputs["VERDICTS"] and "pattern" in legend)


@RUNS
def test_the_report_answers_first_in_the_users_words(name, tool):
    found, exposure = story(name, tool), REAL_LAYERS[name].exposure
    assert len(found.first.split()) <= 250 and found.figures == 1
    assert not re.search(r"published (test|p\b)|\bnan\b|Field Calculator", found.text, re.IGNORECASE)
    assert "map units" not in found.text or name not in ("Tokyo", "Georgia")
    assert "whole values" not in found.text or name == "Berlin"
    if exposure:
        assert f"per {exposure}" in found.first and f"exposure, {exposure}, was the offset" in found.text
        assert f"left by {exposure} alone" in found.text


@RUNS
def test_each_number_is_its_fields_or_is_labelled(name, tool):
    found, real = story(name, tool), REAL_LAYERS[name]
    source, checked = story(name, "effects").table, 0
    for term, step, verb, *sizes in re.findall(
        rf"(\w+) has (?:a constant effect|an effect that varies across the map): (.*?),? "
        rf"(raises|lowers|changes|multiplies) [\w ]+? by {NUMBER}(?: to {NUMBER})?",
        found.text,
    ):
        field, gap = source[f"b_{term}"], 1
        if step != "one unit more":
            gap = np.ptp(np.quantile(source[term], [0.25, 0.75]))
        expected = np.exp(field * gap) if real.exposure else field * gap * (-1 if verb == "lowers" else 1)
        assert_rounds_to(expected.min(), sizes[0])
        assert_rounds_to(expected.max(), sizes[1] or sizes[0])
        assert LABEL in found.first or np.allclose(found.table[f"b_{term}"], field)
    for term, low, high in re.findall(
        rf"(\w+) is dropped at \S+ of locations. Where kept, it runs from {NUMBER} to {NUMBER}", found.text
    ):
        kept = found.table[f"b_{term}"].loc[lambda values: values != 0]
        assert_rounds_to(kept.min(), low)
        assert_rounds_to(kept.max(), high)
    for output, phrase in (
        ("RMSPE", "(?:an error of|its (?:leave-one-out )?error is)"),
        ("CV_RMSE", "left out is"),
        ("MORAN_I", r"\(Moran's I"),
    ):
        if output in found.outputs:
            assert_rounds_to(found.outputs[output], re.search(f"{phrase} {NUMBER}", found.text)[1])
            checked += 1
    if "VERDICTS" in found.outputs:
        verdicts = story(name, "effects").outputs["VERDICTS"]
        assert found.outputs["VERDICTS"] == verdicts
        assert ("No effect clearly varies" in found.text) == ("varies" not in verdicts)
        for term in re.findall(r"(\w+)=(?:varies|constant)", verdicts):
            assert re.search(rf"{term} (has (a constant|an) effect|\((varies|constant)\))", found.text)
        checked += 1
    assert checked


@RUNS
def test_better_and_worse_agree_with_the_figures(name, tool):
    text = story(name, tool).text
    claims = re.findall(
        rf"GWR (fits better|is no clear gain) \w+ one global regression: its AICc is {NUMBER} (lower|higher),"
        rf" \w+ its leave-one-out error is {NUMBER} against {NUMBER}",
        text,
    )
    assert len(claims) == (tool in ("gwr", "mgwr"))
    for claim, gap, side, own, other in claims:
        assert (claim == "fits better") == (side == "lower" and value(gap) > 3 and value(own) < value(other))
        assert claim != "fits better" or "comparison (gw:compare) is stricter" in text
    standings = re.findall(rf"(recommended|as good|residuals cluster|worse) {NUMBER}%", text)
    assert (len(standings) >= 4) == (tool == "compare")
    assert all(value(excess) > 2.9 for word, excess in standings if word == "worse")
    if tool == "compare" and "GWR fits better" in story(name, "gwr").text:
        assert (
            story(name, tool).outputs["BEST"] in ("mixed", "gwr", "multiscale") or "GWR's own report" in text
        )


def test_counts_are_judged_on_one_scale_and_against_the_exposure_alone():
    found = told("compare", **settings_of("Tokyo"), MODELS=[0], FOLDS=10, BANDWIDTH=100, ROBUST_TESTS=False)
    whole = value(re.search(f"error is {NUMBER} against {NUMBER}", story("Tokyo", "gwr").text)[2])
    assert found.outputs["CV_RMSE"] == pytest.approx(whole, rel=0.1) and 0.4 < found.outputs["CV_R2"] < 0.7


def test_a_logged_response_gives_percentages_and_a_logged_predictor_doublings():
    found = told("effects", **settings_of("Georgia"), LOGGED=["PctBach", "PctPov"])
    slope = found.table.b_log_PctPov[0]
    size = re.search(f"doubling PctPov lowers PctBach by {NUMBER}%", found.first)[1]
    assert_rounds_to(100 * (1 - 2**slope), size)


def test_many_predictors_and_warnings_still_fit_the_first_screen():
    random = np.random.default_rng(0)
    columns = {f"field{index}": random.standard_normal(90) for index in range(12)}
    layer = make_layer({**columns, "y": [None, *np.rint(np.exp(sum(columns.values()) / 4))[1:].tolist()]})
    found = told(
        "gwr", INPUT=layer, DEPENDENT="y", EXPLANATORY=list(columns), BANDWIDTH=80, ROBUST_TESTS=False
    )
    assert 200 < len(found.first.split()) <= 250 and "Warnings (" in found.first
    assert "More findings" in found.text and all(f"{name} is " in found.text for name in columns)
