"""No output replaces anything that its run reads, by whichever name."""

import os
import zipfile
from urllib.parse import quote

import numpy as np
import pytest
from making import (
    COORDS,
    COUNT,
    LAYER_TOOLS,
    TABLE,
    arguments,
    frame,
    make_layer,
    make_raster,
    virtual_raster,
)
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsField,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.PyQt.QtCore import QVariant
from qgis_session import Log, run
from test_distance_tools import streets

GRID = (499_900, 100, 0, 4_001_100, 0, -100)
CELLS = np.random.default_rng(2).random((12, 12))
QUICK = {"DEPENDENT": "y", "EXPLANATORY": ["a"], "BANDWIDTH": 40, "ROBUST_TESTS": False}
REGISTRY = QgsApplication.processingRegistry()


def saved(layer, path, **more):
    return run("native:savefeatures", INPUT=layer, OUTPUT=str(path), **more)["OUTPUT"]


def table_of(path, name):
    return f"ogr:dbname='{path}' table=\"{name}\" (geom)"


def contents(folder):
    """Merely reading a database can leave a journal beside it."""
    files = (
        each for each in folder.rglob("*") if each.is_file() and not each.name.endswith(("-wal", "-shm"))
    )
    return {each: each.read_bytes() for each in files}


def assert_refused(tool, snapshot, message="would overwrite an input", **settings):
    before, log = snapshot(), Log()
    with pytest.raises(QgsProcessingException, match=message) as refusal:
        run(tool, log, **settings)
    assert snapshot() == before and "can be used" not in log and "sesame" not in str(refusal.value)


def assert_gwr_refused(snapshot, layer, output, **more):
    assert_refused("gwr", snapshot, **{**QUICK, "INPUT": layer, "OUTPUT": output, **more})


def pairs_of(tool):
    definitions = tool.parameterDefinitions()
    inputs = [each for each in definitions if each.type() in ("source", "multilayer", "extent")]
    return [(given, output) for given in inputs for output in tool.destinationParameterDefinitions()]


def settings_for(tool):
    layer = make_layer()
    if tool in LAYER_TOOLS:
        return arguments(tool, layer)
    own = {"surface": arguments("gwr", layer), "apply": {"FITTED": layer, "TARGET": layer}}
    return {**own.get(tool, {"FITTED": layer}), "OUTPUT": "TEMPORARY_OUTPUT"}


@pytest.mark.parametrize(
    "name",
    [
        each.id()
        for each in REGISTRY.providerById("gw").algorithms()
        if hasattr(each, "NAME") and pairs_of(each)
    ],
)
def test_every_pair_of_an_input_and_an_output(name, database, tmp_path):
    """In a database wherever both can be there, and in a file."""
    tool = REGISTRY.createAlgorithmById(name)
    raster, file = make_raster(tmp_path / "r.tif", CELLS, GRID), saved(make_layer(), tmp_path / "in.gpkg")
    table = database.save(make_layer(), "data")
    settings = settings_for(tool.name())
    if tool.name() == "applyraster":
        settings["RASTERS"] = [make_raster(tmp_path / "other.tif", CELLS, GRID)]
    before = contents(tmp_path), database.dump()
    for given, output in pairs_of(tool):
        if given.type() == "source":
            ways = [(file, file), *[(table, database.output("data"))] * (output.type() == "sink")]
        else:
            ways = [([raster] if given.type() == "multilayer" else raster, raster)]
        for source, place in ways:
            with pytest.raises(
                QgsProcessingException, match=f"Writing {output.name()} .* overwrite an input"
            ):
                run(tool.name(), **{**settings, given.name(): source, output.name(): place})
    assert (contents(tmp_path), database.dump()) == before


def test_a_view_a_query_and_a_filter_protect_the_tables_behind_them(database):
    layer, key = database.save(make_layer(), "data"), "id" if database.provider == "postgres" else "pk"
    database.save(make_layer(), "chosen")
    prefix = f"{database.schema}." if database.provider == "postgres" else ""
    database.sql("CREATE VIEW inner_view AS SELECT * FROM chosen")
    database.sql("CREATE VIEW outer_view AS SELECT * FROM inner_view")
    bare = {"schema": ""} if prefix else {}
    query = database.layer(f"(SELECT * FROM {prefix}outer_view)", key=key, **bare)
    assert layer.setSubsetString(f"{key} IN (SELECT {key} FROM {prefix}outer_view)")
    for source in (query, layer):
        assert_gwr_refused(database.dump, source, database.output("chosen"))
    for _ in range(2):
        run("gwr", **QUICK, INPUT=layer, OUTPUT=database.output("result"))
    assert database.layer("result").featureCount() == COUNT


def test_a_server_is_known_by_any_of_its_names(postgis):
    layer = postgis.save(make_layer(), "data")
    through_gdal = QgsVectorLayer(
        f"PG:dbname=postgres host=localhost port={postgis.port} user=analyst password=open-sesame"
        f"|layername={postgis.schema}.data"
    )
    assert_gwr_refused(postgis.dump, layer, postgis.output("data", host="localhost"))
    assert_gwr_refused(postgis.dump, layer, f"postgis:{postgis.uri('data')}")
    assert_gwr_refused(postgis.dump, postgis.output("data"), postgis.output("data"))
    assert_gwr_refused(postgis.dump, through_gdal, postgis.output("data"))
    name = f"in_{postgis.schema}"
    postgis.sql(f"CREATE TABLE public.{name} AS SELECT * FROM data")
    assert_gwr_refused(
        lambda: postgis.sql(f"SELECT * FROM {name}"),
        postgis.layer(name, key="id", schema="public"),
        postgis.output(name, schema=""),
    )


def test_two_outputs_cannot_share_a_table(database):
    place = database.output("result")
    settings = {**arguments("permutation", make_layer()), "OUTPUT": place, "TABLE": place}
    assert_refused("permutation", database.dump, "another output", **settings)


def test_a_cancelled_run_leaves_no_table(database):
    log = Log()
    log.progressChanged.connect(lambda now: now >= 85 and log.cancel())
    with pytest.raises(QgsProcessingException, match="cancelled"):
        run("gwr", log, **QUICK, INPUT=make_layer(), OUTPUT=database.output("result"))
    assert "result" not in database.tables()


@pytest.mark.parametrize("database", ["spatialite"], indirect=True)
def test_a_spatialite_table_is_the_same_through_gdal(database):
    layer = database.save(make_layer(), "data")
    for output in (str(database.path), table_of(database.path, "DATA")):
        assert_gwr_refused(database.dump, layer, output)
    assert_gwr_refused(database.dump, f"{database.path}|layername=data", database.output("data"))


@pytest.mark.parametrize(
    "output",
    ["ogr:{}", "ogr://{}", "ogr:dbname={} table=in", "ogr:table=\"in\" dbname='{}'", "{}|layername=in"],
)
def test_an_output_may_spell_the_file_in_other_ways(output, tmp_path):
    path = saved(make_layer(), tmp_path / "in.gpkg")
    assert_gwr_refused(lambda: contents(tmp_path), path, output.format(path))


def test_a_result_is_not_appended_to_a_layer(tmp_path):
    path = saved(make_layer(), tmp_path / "other.gpkg")
    output = QgsProcessingOutputLayerDefinition(path)
    output.setRemappingDefinition(QgsRemappingSinkDefinition())
    assert_gwr_refused(lambda: contents(tmp_path), make_layer(), output, message="cannot be appended")


@pytest.mark.parametrize("how", ["by name", "by id", "embedded", "join", "virtual field"])
def test_a_layer_protects_those_that_it_draws_on(how, project, tmp_path):
    path = saved(make_layer(), tmp_path / "in.gpkg")
    base = project.addMapLayer(QgsVectorLayer(path, "my data"))
    definition = {
        "by name": "?query=" + quote('SELECT * FROM "my data"'),
        "by id": f"?layer_ref={base.id()}:t&query=" + quote("SELECT * FROM t"),
        "embedded": f"?layer=ogr:{quote(path, safe='')}:t&query=" + quote("SELECT * FROM t"),
    }.get(how)
    layer = project.addMapLayer(QgsVectorLayer(definition, "v", "virtual") if definition else make_layer())
    if how == "join":
        join = QgsVectorLayerJoinInfo()
        join.setJoinLayer(base)
        join.setJoinFieldName("u")
        join.setTargetFieldName("u")
        layer.addJoin(join)
    if how == "virtual field":
        layer.addExpressionField("aggregate('my data', 'sum', a)", QgsField("sum", QVariant.Double))
    assert_gwr_refused(lambda: contents(tmp_path), layer, path)


def test_a_file_is_protected_inside_an_archive_a_folder_or_a_vrt(tmp_path):
    path = saved(make_layer(), tmp_path / "in.shp")
    with zipfile.ZipFile(tmp_path / "in.shp.zip", "w") as archive:
        for part in ("shp", "shx", "dbf"):
            archive.write(tmp_path / f"in.{part}", f"in.{part}")
    (tmp_path / "in.vrt").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="in"><SrcDataSource>{path}</SrcDataSource></OGRVRTLayer>'
        "</OGRVRTDataSource>"
    )
    os.link(path, tmp_path / "link.shp")
    inside = f"/vsizip/{tmp_path}/in.shp.zip/in.shp"
    for source, output in (
        (f"{tmp_path}|layername=in", path),
        (tmp_path / "in.vrt", path),
        (inside, inside),
        (inside, tmp_path / "in.shp.zip"),
        (path, tmp_path / "link.shp"),
    ):
        assert_gwr_refused(lambda: contents(tmp_path), QgsVectorLayer(str(source)), str(output))
    assert_gwr_refused(lambda: contents(tmp_path), path, "memory:", REPORT=str(tmp_path / "in.prj"))


def test_a_table_and_its_result_may_share_a_name_but_not_a_file(tmp_path):
    path = tmp_path / "data.csv"
    TABLE.assign(east=COORDS[:, 0], north=COORDS[:, 1]).to_csv(path, index=False)
    layer = QgsVectorLayer(f"{path.as_uri()}?xField=east&yField=north&crs=EPSG:32617", "t", "delimitedtext")
    for _ in range(2):
        assert (
            len(frame(run("gwr", **QUICK, INPUT=layer, OUTPUT=str(tmp_path / "data.shp"))["OUTPUT"])) == COUNT
        )
    assert_gwr_refused(lambda: contents(tmp_path), layer, str(path))


def test_a_raster_is_protected_in_a_geopackage_and_behind_a_virtual_one(tmp_path):
    path, both = make_raster(tmp_path / "r.tif", CELLS, GRID), tmp_path / "both.gpkg"
    gdal.Translate(str(both), path, outputType=gdal.GDT_Float32, creationOptions=["RASTER_TABLE=height"])
    gdal.BuildVRT(str(tmp_path / "inner.vrt"), [path]).FlushCache()
    gdal.BuildVRT(str(tmp_path / "outer.vrt"), [str(tmp_path / "inner.vrt")]).FlushCache()
    for output in (str(both), table_of(both, "height")):
        rasters = [QgsRasterLayer(f"GPKG:{both}:height", "height")]
        assert_gwr_refused(lambda: contents(tmp_path), make_layer(), output, RASTERS=rasters)
    fitted = run("gwr", **QUICK, INPUT=make_layer(), OUTPUT="memory:")["OUTPUT"]
    for raster in (
        QgsRasterLayer(str(tmp_path / "outer.vrt"), "a"),
        QgsRasterLayer(f"{path}|option:NUM_THREADS=1", "a"),
        virtual_raster(path, "a"),
    ):
        assert_refused(
            "applyraster", lambda: contents(tmp_path), FITTED=fitted, RASTERS=[raster], OUTPUT=path
        )
    output = run("gwr", **QUICK, INPUT=make_layer(), RASTERS=[str(both)], OUTPUT=table_of(both, "result"))
    cells = ((COORDS - (GRID[0], GRID[3])) / (100, -100)).astype(int)
    assert np.allclose(frame(output["OUTPUT"]).raster_both, CELLS[cells[:, 1], cells[:, 0]])
    assert QgsRasterLayer(f"GPKG:{both}:height").isValid()


def test_what_a_stored_model_reads_is_protected(tmp_path):
    roads, both = saved(streets(), tmp_path / "roads.gpkg"), tmp_path / "height.gpkg"
    gdal.Translate(str(both), make_raster(tmp_path / "r.tif", CELLS, GRID), outputType=gdal.GDT_Float32)
    given = {"INPUT": make_layer(), "NETWORK": roads, "RASTERS": [str(both)], "OUTPUT": "memory:"}
    fitted = run("gwr", **QUICK, **given)["OUTPUT"]
    for output in (roads, str(both)):
        assert_refused(
            "apply", lambda: contents(tmp_path), FITTED=fitted, TARGET=make_layer(TABLE), OUTPUT=output
        )
