import ast
import doctest
import importlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gw_plugin as gw
from gw_plugin.themes import classify

PROJECT = Path(gw.__file__).parents[1]
SOURCES = sorted([*PROJECT.glob("algorithms/**/*.py"), *PROJECT.glob("gw_plugin/**/*.py")])
# Each part may import only those with a lower rank, and itself.
RANKS = {
    "gw_plugin.engine.core": 0,
    "gw_plugin.engine.inference": 1,
    "gw_plugin.engine.models": 2,
    "gw_plugin.themes": 3,
    "gw_plugin.layers": 4,
    "gw_plugin.report": 4,
    "algorithms": 5,
}


def imports(path):
    package = path.relative_to(PROJECT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            assert node.level or node.module.split(".")[0] not in ("gw_plugin", "algorithms"), (
                f"{path} must import relatively"
            )
            yield from (".".join(filter(None, (*base, node.module, alias.name))) for alias in node.names)


def part_of(module):
    return next((part for part in RANKS if module.startswith(part)), None)


def test_imports_point_one_way():
    assert len(SOURCES) > 50
    for path in SOURCES:
        own = part_of(".".join(path.relative_to(PROJECT).parts))
        for module in imports(path):
            other, top = part_of(module), module.split(".")[0]
            assert other in (None, own) or RANKS[other] < RANKS[own], f"{path} imports {module}"
            assert top not in ("qgis", "osgeo") or own in ("algorithms", "gw_plugin.layers"), (
                f"{path} imports {module}"
            )
            assert top not in ("PyQt5", "PyQt6", "subprocess", "multiprocessing"), f"{path} imports {module}"


@pytest.mark.parametrize(
    "name", ["", *(name for name in gw.__all__ if name.islower() and name != "html_report")]
)
def test_the_examples_in_docstrings_run(name):
    outcome = doctest.testmod(importlib.import_module(getattr(gw, name).__module__) if name else gw)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("kind", ["signed", "amount", "ratio", "count", "correlation", "p"])
def test_map_classes_cover_every_value_once(kind):
    generator = np.random.default_rng(0)
    for _ in range(200):
        values = (
            generator.standard_t(2, generator.integers(1, 60)) * generator.choice([0, 1e-12, 1e-6, 1])
            + generator.choice([0, 0.5, -7])
        ) * 10.0 ** generator.integers(-9, 9)
        values = np.exp(np.clip(values, -20, 20)) if kind == "ratio" else values
        classes = classify(kind, values)
        assert (sum(each.holds(values).astype(int) for each in classes) == 1).all()
        if kind == "signed" and values.min() < 0 < values.max():
            assert 0 in [each.low for each in classes]


def test_a_long_step_estimates_its_time_once(monkeypatch):
    clock, lines = iter([0, 1, 3, 6]), []
    monkeypatch.setattr(
        "gw_plugin.engine.runtime.progress.time", SimpleNamespace(monotonic=lambda: next(clock))
    )
    progress = gw.Progress(on_message=lines.append).timed()
    for fraction in (0.01, 0.05, 0.1):
        progress.update(fraction)
    assert lines == ["About 57 seconds left in this step."]
