"""GW Toolbox: the entry point that QGIS looks for."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .algorithms.plugin import Plugin

    return Plugin(iface)
