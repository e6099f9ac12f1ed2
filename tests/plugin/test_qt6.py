"""What can be checked for Qt6 without running on it."""

import ast
import importlib

from qgis_session import PROJECT

SOURCES = [*PROJECT.glob("algorithms/**/*.py"), *PROJECT.glob("gw_plugin/layers/**/*.py")]
GONE = {"exec_", "QRegExp", "QTextCodec", "QDesktopWidget", "setMargin", "toList"}


def problems(source):
    """Removed names, and enum members reached without their enum's name, which PyQt6 forbids."""
    tree = ast.parse(source)
    classes = {
        alias.name: getattr(importlib.import_module(node.module), alias.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        and (node.module or "").startswith("qgis.")
        and node.module != "qgis.PyQt"
        for alias in node.names
    }
    yield from GONE & classes.keys()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            owner = classes.get(getattr(node.value, "id", None))
            member = getattr(owner, node.attr, None) if isinstance(owner, type) else None
            if node.attr in GONE or (isinstance(member, int) and type(member) is not int):
                yield ast.unparse(node)


def test_the_check_finds_what_it_should():
    assert set(
        problems(
            "from qgis.core import "
            "QgsFeatureSink\nQgsFeatureSink.FastInsert\nQgsFeatureSink.Flag.FastInsert\ndialog.exec_()"
        )
    ) == {"QgsFeatureSink.FastInsert", "dialog.exec_"}


def test_the_source_is_ready_for_qt6():
    assert not [
        (path.name, problem) for path in SOURCES for problem in problems(path.read_text(encoding="utf-8"))
    ]
