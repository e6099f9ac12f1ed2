import ast
import doctest
import inspect
import re
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest

import gw_plugin as gw
from gw_plugin.engine.base import options
from gw_plugin.engine.families.table import FITTED, LABELS, FamilyName, family_named
from gw_plugin.engine.geometry.kernels import KERNELS
from gw_plugin.engine.inference import corrections
from gw_plugin.engine.inference.null_models import NULL_MODELS
from gw_plugin.engine.search.criteria import CRITERIA
from gw_plugin.themes import classify

PROJECT = Path(gw.__file__).parents[1]
SOURCES = sorted([*PROJECT.glob("algorithms/**/*.py"), *PROJECT.glob("gw_plugin/**/*.py")])
ENGINE = (
    "base runtime linalg geometry covariance data search results families fitting inference "
    "effects robust models"
)
# Each part may import only itself and those on earlier lines.
LEVELS = [
    *([f"gw_plugin.engine.{name}"] for name in ENGINE.split()),
    ["gw_plugin.themes"],
    ["gw_plugin.layers", "gw_plugin.report"],
    ["gw_plugin"],
    ["algorithms.framework"],
    ["algorithms.tools", "algorithms.inspector"],
    ["algorithms"],
]
RANKS = {part: rank for rank, parts in enumerate(LEVELS) for part in parts}
NEED_QGIS = ("algorithms", "gw_plugin.layers")
FUNCTIONS = [name for name in gw.__all__ if name.islower()]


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
    return max((part for part in RANKS if f"{module}.".startswith(f"{part}.")), key=len, default=None)


def module_of(path):
    return ".".join(path.relative_to(PROJECT).with_suffix("").parts)


def test_every_file_belongs_to_a_ranked_folder():
    loose = {module_of(path) for path in SOURCES if part_of(module_of(path)) in ("gw_plugin", "algorithms")}
    assert loose == {
        "gw_plugin.__init__",
        "gw_plugin.engine.__init__",
        "algorithms.__init__",
        "algorithms.plugin",
        "algorithms.provider",
    }
    assert {part_of(module_of(path)) for path in SOURCES} == set(RANKS)


def test_imports_point_one_way():
    for path in SOURCES:
        own = part_of(module_of(path))
        for module in imports(path):
            other, top = part_of(module), module.split(".")[0]
            assert other in (None, own) or RANKS[other] < RANKS[own], f"{path} imports {module}"
            assert top not in ("qgis", "osgeo") or own.startswith(NEED_QGIS), f"{path} imports {module}"
            assert top not in ("PyQt5", "PyQt6", "subprocess", "multiprocessing"), f"{path} imports {module}"


def family_tests(source):
    """Comparisons with a family's name, and tables that are looked up by one."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, (ast.Compare, ast.Dict)):
            parts = [node] if isinstance(node, ast.Compare) else filter(None, node.keys)
            if {getattr(each, "value", None) for part in parts for each in ast.walk(part)} & LABELS.keys():
                yield ast.unparse(node)


def test_only_the_families_know_their_names():
    assert (
        len(list(family_tests("a == 'poisson'; b in ('logistic', 'x'); {'gaussian': 1}; f('poisson')"))) == 3
    )
    assert not [
        (path.name, found)
        for path in SOURCES
        if path.parent.name != "families"
        for found in family_tests(path.read_text(encoding="utf-8"))
    ]


def test_the_types_of_choices_list_what_is_accepted():
    for literal, table in (
        (FamilyName, LABELS),
        (options.KernelName, KERNELS),
        (options.CriterionName, CRITERIA),
        (options.AnyCorrection, corrections.CORRECTIONS),
        (options.ModelCorrection, corrections.FROM_P_VALUES),
        (options.GeneralCorrection, corrections.GENERAL),
        (options.NullModelName, NULL_MODELS),
    ):
        assert set(get_args(literal)) == set(table)
    assert tuple(family_named(name).name for name in FITTED) == FITTED


def test_type_checkers_see_the_names_that_are_exported():
    seen = {name for name in imports(PROJECT / "gw_plugin/__init__.py") if name.startswith("gw_plugin.")}
    assert seen == {f"{getattr(gw, name).__module__}.{name}" for name in gw.__all__}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_returns_an_exported_class(name):
    assert inspect.signature(getattr(gw, name)).return_annotation in (*gw.__all__, "str")


@pytest.mark.parametrize("name", [*FUNCTIONS, "GWRResult.predict", "GWRResult.coefficients_at"])
def test_docstrings_give_every_parameter_and_an_example_that_runs(name):
    function = attrgetter(name)(gw)
    text = inspect.getdoc(function)
    described = re.findall(r"(?m)^(\w+)(?: : .*)?\n    \S", text.split("Returns\n---")[0])
    assert described == [each for each in inspect.signature(function).parameters if each != "self"]
    (example,) = doctest.DocTestFinder().find(function, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert "Returns\n---" in text and outcome.attempted > 1 and not outcome.failed


def test_the_packages_own_example_runs():
    outcome = doctest.testmod(gw)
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
