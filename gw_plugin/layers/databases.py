"""What is asked of a database directly, beside reading and writing its layers."""

from __future__ import annotations

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any
from urllib.parse import unquote

from qgis.core import (
    QgsDataSourceUri,
    QgsException,
    QgsProviderConnectionException,
    QgsProviderRegistry,
    QgsVectorLayer,
)

_FAILURES = (QgsException, QgsProviderConnectionException)
_PASSWORD = re.compile(
    r"""\b(?:password|passwd|pwd)=(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s&;|]*) ?|(?<=://)[^/@\s:]*:[^/@\s]*@""",
    re.IGNORECASE,
)


def without_password(source: str) -> str:
    """QGIS's own `publicSource` misses those in GDAL's connection strings, and within a virtual layer."""
    plain = unquote(unquote(source))
    return _PASSWORD.sub("", plain) if _PASSWORD.search(plain) else source


def _connection(provider: str, uri: str) -> Any:
    return QgsProviderRegistry.instance().providerMetadata(provider).createConnection(uri, {})


def _scanned(plan: dict[str, Any]) -> Iterator[str]:
    if "Relation Name" in plan:
        yield f"{plan['Schema']}.{plan['Relation Name']}"
    for step in plan.get("Plans", ()):
        yield from _scanned(step)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def postgres_tables(uri: str) -> tuple[str, list[str]]:
    """A name for the database that is the same by any route to it, and the tables that the source reads.

    The server's own plan gives those behind a view, a query, a filter or a partitioned table.
    """
    place = QgsDataSourceUri(uri)
    server, schema, table = f"{place.host()} {place.port()} {place.database()}", place.schema(), place.table()
    scanned: list[str] = []
    with suppress(*_FAILURES):  # a table that is not there yet has no plan
        ask = _connection("postgres", uri).executeSql
        ((started, database, usual_schema),) = ask(
            "SELECT extract(epoch FROM pg_postmaster_start_time())::text, current_database()::text, "
            "current_schema()::text"
        )
        source = table if table.startswith("(") else ".".join(map(_quoted, filter(None, (schema, table))))
        server, schema = f"{started} {database}", schema or usual_schema
        # QGIS runs this same query or filter of the user's to read the layer.
        explain = " ".join(
            ["EXPLAIN (VERBOSE, FORMAT JSON) SELECT * FROM", source, "AS t" * table.startswith("(")]
        )
        ((plan,),) = ask(f"{explain} WHERE {place.sql() or 'true'}")
        scanned = list(_scanned(json.loads(plan)[0]["Plan"]))
    return server, [f"{schema}.{table}", *scanned] if table else []


def drop_table(provider: str, uri: str) -> None:
    place = QgsDataSourceUri(uri)
    with suppress(*_FAILURES):
        _connection(provider, uri).dropVectorTable(place.schema(), place.table())


def delete_style(layer: QgsVectorLayer, style_id: str) -> str:
    """Returns an error message, or nothing."""
    if layer.providerType() != "spatialite":
        deleted, problem = layer.deleteStyleFromDatabase(style_id)
        return "" if deleted else str(problem or "an earlier style could not be replaced")
    try:  # QGIS cannot delete one there
        with closing(sqlite3.connect(QgsDataSourceUri(layer.source()).database())) as database, database:
            database.execute("DELETE FROM layer_styles WHERE id = ?", (style_id,))
    except sqlite3.Error as error:
        return str(error)
    return ""
