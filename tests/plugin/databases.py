"""Real databases to read from and write to: SpatiaLite files, and a PostGIS server of the tests' own."""

import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsDataSourceUri, QgsVectorLayer, QgsVectorLayerExporter

PASSWORD = "open-sesame"


class Database:
    provider: str

    def uri(self, table, **changes):
        raise NotImplementedError

    def output(self, table, **changes):
        """As Processing's dialog writes it."""
        return f"{self.provider}://{self.uri(table, **changes)}"

    def layer(self, table, **changes):
        layer = QgsVectorLayer(self.uri(table, **changes), table, self.provider)
        assert layer.isValid()
        return layer

    def save(self, layer, table):
        error, message = QgsVectorLayerExporter.exportLayer(
            layer, self.uri(table), self.provider, layer.crs()
        )
        assert not error, message
        return self.layer(table)


class SpatiaLite(Database):
    provider = "spatialite"

    def __init__(self, path):
        self.path = path
        gdal.GetDriverByName("SQLite").Create(str(path), 0, 0, 0, 0, ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"])

    def uri(self, table, key=""):
        uri = QgsDataSourceUri()
        uri.setDatabase(str(self.path))
        uri.setDataSource("", table, "geom", "", key)
        return uri.uri()

    def sql(self, statement):
        with closing(sqlite3.connect(self.path)) as database, database:
            return database.execute(statement).fetchall()

    def tables(self):
        return {name for (name,) in self.sql("SELECT name FROM sqlite_master")}

    def dump(self):
        return self.path.read_bytes()


class PostGIS(Database):
    """A schema of its own on the server."""

    provider = "postgres"

    def __init__(self, port):
        self.port, self.schema = port, f"s{uuid.uuid4().hex[:8]}"
        self.sql(f"CREATE SCHEMA {self.schema}")

    def uri(self, table, key="", host="127.0.0.1", schema=None):
        uri = QgsDataSourceUri()
        uri.setConnection(host, str(self.port), "postgres", "analyst", PASSWORD)
        uri.setDataSource(self.schema if schema is None else schema, table, "geom", "", key)
        return uri.uri()

    def _client(self, name, *arguments):
        place = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "analyst", "-d", "postgres"]
        settings = {"PGPASSWORD": PASSWORD, "PGOPTIONS": f"-c search_path={self.schema},public"}
        return subprocess.check_output([_program(name), *place, *arguments], env=settings, text=True)

    def sql(self, statement):
        return self._client("psql", "-qtAc", statement).splitlines()

    def tables(self):
        return set(self.sql(f"SELECT tablename FROM pg_tables WHERE schemaname = '{self.schema}'"))

    def dump(self):
        """Without the lines that hold a new random key each time."""
        return [
            line
            for line in self._client("pg_dump", "-n", self.schema).splitlines()
            if "restrict " not in line
        ]


def _program(name):
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    assert found, "PostgreSQL is not installed. Run scripts/setup --dev."
    return found[-1]


@contextmanager
def postgis_server():
    """Yields its port. It listens on this computer alone, and asks for a password."""
    folder = Path(tempfile.mkdtemp(prefix="gw-postgis-", dir="/tmp"))
    # PostgreSQL will not run as root.
    owner = {"user": "postgres"} if os.geteuid() == 0 else {}
    if owner:
        shutil.chown(folder, "postgres")
    (folder / "password").write_text(PASSWORD, encoding="utf-8")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def call(name, *arguments):
        command = [_program(name), "-D", folder / "data", *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder, env={}, **owner)

    call("initdb", "-N", "-E", "UTF8", "-A", "password", "-U", "analyst", "--pwfile", folder / "password")
    call("pg_ctl", "-l", folder / "log", "-o", f"-F -p {port} -k {folder} -h 127.0.0.1", "start")
    try:
        PostGIS(port).sql("CREATE EXTENSION postgis SCHEMA public")
        yield port
    finally:
        call("pg_ctl", "-m", "immediate", "stop")
        shutil.rmtree(folder)
