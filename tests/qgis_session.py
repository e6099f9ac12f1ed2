"""Starts a real headless QGIS with this checkout loaded as its plugin."""

import atexit
import importlib.util
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingFeedback

PROJECT = Path(__file__).resolve().parent.parent


@cache
def start():
    """Returns the application and the plugin. The checkout may have any folder name."""
    home = tempfile.mkdtemp(prefix="gw-profile-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    os.environ.update(QT_QPA_PLATFORM="offscreen", XDG_RUNTIME_DIR=home, QGIS_CUSTOM_CONFIG_PATH=home)
    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    from processing.core.Processing import Processing

    Processing.initialize()
    spec = importlib.util.spec_from_file_location(
        "gw_toolbox", PROJECT / "__init__.py", submodule_search_locations=[str(PROJECT)]
    )
    sys.modules["gw_toolbox"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    plugin = package.classFactory(None)
    plugin.initGui()
    return application, plugin


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__(False)
        self.lines, self.warnings = [], []

    def pushInfo(self, line):
        self.lines.append(line)

    def pushWarning(self, line):
        self.lines.append(line)
        self.warnings.append(line)

    def __contains__(self, text):
        return any(text in line for line in self.lines)


def run(name, log=None, context=None, **parameters):
    import processing

    return processing.run(
        name if ":" in name else f"gw:{name}", parameters, feedback=log or Log(), context=context
    )
