import databases
import pytest
from qgis.core import QgsProject
from qgis_session import Log, start

# Started here, since the test modules can import `processing` only once QGIS is up.
_, PLUGIN = start()


@pytest.fixture
def plugin():
    return PLUGIN


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture(autouse=True)
def errors(monkeypatch):
    """A run survives a fault in its report or style, so a test must not."""
    reported = []
    monkeypatch.setattr(Log, "reportError", lambda log, text, *_: reported.append(text), raising=False)
    yield reported
    assert not [text for text in reported if "The result is complete, but" in text]


@pytest.fixture(scope="session")
def postgis_port():
    with databases.postgis_server() as port:
        yield port


@pytest.fixture
def postgis(postgis_port):
    return databases.PostGIS(postgis_port)


@pytest.fixture(params=["spatialite", "postgis"])
def database(request, tmp_path):
    if request.param == "postgis":
        return request.getfixturevalue("postgis")
    return databases.SpatiaLite(tmp_path / "base.sqlite")
