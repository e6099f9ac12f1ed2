import pytest
from qgis.core import QgsProject
from qgis_session import start


@pytest.fixture(scope="session")
def plugin():
    return start()[1]


@pytest.fixture(autouse=True)
def project(plugin):
    yield QgsProject.instance()
    QgsProject.instance().clear()
