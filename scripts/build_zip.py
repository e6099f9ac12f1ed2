#!/usr/bin/env python3
"""Builds the zip that QGIS installs. Usage: scripts/build_zip.py [destination]"""

import sys
import zipfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
CONTENTS = (
    "metadata.txt",
    "__init__.py",
    "LICENSE",
    "README.md",
    "algorithms/**/*.py",
    "gw_plugin/**/*.py",
    "gw_plugin/py.typed",
    "icons/*.svg",
    "models/*.model3",
)


def build(destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(destination, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for pattern in CONTENTS for path in PROJECT.glob(pattern)):
            archive.write(path, Path("gw_toolbox") / path.relative_to(PROJECT))


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else PROJECT / "dist" / "gw_toolbox.zip"
    build(target)
    print(target)
