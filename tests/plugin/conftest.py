import pytest
from qgis.core import QgsProject
from qgis_session import start

# Started here, since the test modules can import `processing` only once QGIS is up.
_, PLUGIN = start()


@pytest.fixture
def plugin():
    return PLUGIN


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()
