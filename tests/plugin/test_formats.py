"""Every output format keeps each row and value, says what it changed, or is refused before the fit."""

import csv
import re
import zipfile
from functools import cache, wraps

import numpy as np
import pytest
from gw_toolbox import gw_plugin
from making import (
    COUNT,
    POINTS,
    TABLE,
    arguments,
    assert_each_feature_has_one_symbol,
    frame,
    make_layer,
    opened,
)
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException, QgsVectorFileWriter
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from qgis_session import Log, run

NAMES = {"a": "Pct Rural", "b": 'say "b"\nagain', "y": "=1+1"}
AWKWARD = {
    "row": list(range(COUNT)),
    **TABLE[["a", "b", "y"]].rename(columns=NAMES),
    "note": ["x" * 300, "plain", "Łódź"] * 30,
    "day": [QDate(2024, 1, 2)] * COUNT,
    "moment": [QDateTime(QDate(2024, 1, 2), QTime(3, 4, 5))] * COUNT,
    "gap": [1.5, None] * 45,
}
USUAL = {"gpkg", "shp", "csv", "fgb", "geojson", "gml", "kml", "ods", "sqlite", "tab", "xlsx"}


def write(output, log=None, table=AWKWARD, shapes=POINTS):
    settings = arguments("gwr", make_layer(table, shapes), **NAMES)
    return run("gwr", log, **{**settings, "BANDWIDTH": 60, "OUTPUT": str(output)})["OUTPUT"]


@cache
def expected():
    return frame(write("memory:"))


def cells(column):
    def spelled(cell):
        if isinstance(cell, (QDate, QDateTime)):
            cell = cell.toString("yyyyMMddHHmmss" if isinstance(cell, QDateTime) else "yyyyMMdd")
        return re.sub(r"\D", "", cell).rstrip("0") if cell[:1].isdigit() else cell

    return list(map(spelled, column))


def is_kept(wanted, found):
    if wanted.dtype.kind not in "if":
        return found.notna().all() and cells(wanted) == cells(found)
    return np.allclose(found.replace("", np.nan).astype(float), wanted, rtol=1e-6, atol=0, equal_nan=True)


@pytest.mark.parametrize("extension", QgsVectorFileWriter.supportedFormatExtensions())
def test_every_format_in_the_dialog_keeps_warns_or_refuses_in_time(extension, tmp_path, monkeypatch):
    log, wanted, fits, fit = Log(), expected(), [], gw_plugin.gwr
    monkeypatch.setattr(gw_plugin, "gwr", wraps(fit)(lambda **given: fits.append(1) or fit(**given)))
    try:
        output = write(tmp_path / f"out.{extension}", log)
    except QgsProcessingException as error:
        assert "Write to a GeoPackage instead" in str(error) and extension not in USUAL
        assert not fits and not list(tmp_path.iterdir())
        return
    found, said = frame(output), " ".join(log.warnings)
    assert fits and str(tmp_path) in output and len(found) == COUNT
    if found.row.astype(int).tolist() != wanted.row.tolist():
        assert "another order" in said
        found = found.iloc[np.argsort(found.row.astype(int))]
    # The format's own fields, such as an id, come before ours or after them.
    found = found.loc[:, "row":]
    for index, name in enumerate(wanted):
        assert is_kept(wanted[name], found.iloc[:, index]) or f"'{found.columns[index]}'" in said, name
    if opened(output).isSpatial():
        assert_each_feature_has_one_symbol(opened(output))
    else:
        assert "kept no geometry" in said


@pytest.mark.parametrize(
    ("extension", "change"),
    [
        ("fgb", "put the rows in another order"),
        ("shp", "cut or changed text in 'note'"),
        ("ods", "rounded tiny numbers to 0 in 'p_Pct Rural'"),
        ("kml", "holds the dates in 'day' as text"),
        ("tab", "stored NULL as a value"),
    ],
)
def test_what_a_format_changes_is_named(extension, change, tmp_path):
    log = Log()
    write(tmp_path / f"out.{extension}", log)
    assert change in " ".join(log.warnings)


@pytest.mark.parametrize("extension", ["gpkg", "geojson", "gml"])
def test_a_format_that_changes_nothing_is_not_accused(extension, tmp_path):
    log = Log()
    write(tmp_path / f"out.{extension}", log)
    assert not [line for line in log.warnings if "format" in line]


@pytest.mark.parametrize(("extension", "name"), [("sqlite", "b_pct rural"), ("gml", "b_Pct_Rural")])
def test_renamed_fields_are_logged(extension, name, tmp_path):
    log = Log()
    assert_allclose(frame(write(tmp_path / f"out.{extension}", log))[name], expected()["b_Pct Rural"])
    assert f"b_Pct Rural → {name}" in log


def test_flatgeobuf_keeps_a_feature_that_has_no_geometry_or_is_refused(tmp_path):
    log = Log()
    try:
        output = write(tmp_path / "out.fgb", log, shapes=[*POINTS[:-1], None])
    except QgsProcessingException as error:  # older versions of GDAL cannot store it
        assert "drop those that have no geometry" in str(error) and log.progress() <= 5
    else:
        assert output.endswith(".fgb") and frame(output).gw_status.tolist() == ["ok"] * 89 + ["no geometry"]


@pytest.mark.parametrize("extension", ["csv", "xlsx", "ods"])
def test_text_never_becomes_a_formula(extension, tmp_path):
    notes = ["=1+1", "@SUM(A1)", "-2+3", "-2.5", "of:=1+1"] * 18
    layer = make_layer({**TABLE.rename(columns={"a": "=1+1"}), "note": notes})
    paths = {name: str(tmp_path / f"{name}.{extension}") for name in ("OUTPUT", "TABLE")}
    run("permutation", **{**arguments("permutation", layer, a="=1+1"), **paths})
    for path in paths.values():
        if extension == "csv":
            with open(path, encoding="utf-8", newline="") as file:
                written = [cell for row in csv.reader(file) for cell in row]
            assert "'=1+1" in written and not [cell for cell in written if cell.startswith(("=", "@", "-2+"))]
            assert "'-2.5" not in written
        else:
            with zipfile.ZipFile(path) as book:
                xml = b"".join(map(book.read, book.namelist()))
            assert b"=1+1" in xml and b"<f>" not in xml and b"table:formula" not in xml


def test_a_dot_in_a_geopackages_name_does_not_lose_the_styles(project, tmp_path):
    layer = project.addMapLayer(opened(write(tmp_path / "gwr_0.05.gpkg")))
    assert layer.renderer().type() == "RuleRenderer" and len(layer.styleManager().styles()) > 3
    assert "Tool = gw:gwr" in layer.metadata().abstract()
