"""Says which Python package is missing and how to get it. It imports none of them itself."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from pathlib import Path

from ..engine.base.errors import InputError


def _remedy(package: str) -> str:
    if "FLATPAK_ID" in os.environ:
        return (
            f"In a terminal, run: flatpak run --devel --command=pip3 org.qgis.qgis install {package} --user"
        )
    if Path(sys.prefix, "conda-meta").is_dir():
        return f"In QGIS's conda environment, run: conda install -c conda-forge {package}"
    if sys.platform == "win32":
        return (
            f"Run the OSGeo4W setup program and select python3-{package}, or "
            "reinstall QGIS with its standard installer"
        )
    if sys.platform == "darwin":
        return f"Install QGIS from the official disk image, which includes {package}"
    return f"Install your system's package, for example: sudo apt install python3-{package}"


def require(*packages: str) -> None:
    for package in packages:
        try:
            import_module(package)
        except ImportError as error:
            raise InputError(
                f"This tool needs the Python package {package}, which QGIS cannot import ({error}). "
                f"{_remedy(package)}. Then restart QGIS."
            ) from error
