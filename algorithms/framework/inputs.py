"""From a tool's layer and fields to the engine's arguments. Nothing here needs numpy until it runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.families.table import AUTOMATIC, ORDINAL, family_named
from ...gw_plugin.layers.packages import require
from . import terms

if TYPE_CHECKING:
    from ...gw_plugin.engine.families.family import Family
    from ...gw_plugin.layers.reader import Rows
    from .run import Run

# Fields that say how much a row counts: the engine's keyword, a name for them, and what they must be.
_SIZES = {
    "OFFSET": (
        "offset",
        "exposure",
        "The offset must be a positive exposure, such as a population, not its logarithm.",
    ),
    "TRIALS": (
        "trials",
        "number of trials",
        "Trials must be a whole number that is not negative. Correct it.",
    ),
    "CASE_WEIGHT": ("sample_weight", "case weight", "A case weight cannot be negative. Correct it."),
}


def read_model(run: Run, *, binary: bool = False, polygons: bool = False) -> tuple[Rows, dict[str, Any]]:
    """As `read_data`, with the distances too."""
    rows, arguments = read_data(run, binary=binary, polygons=polygons)
    return rows, {**arguments, **run.distances.argument(rows)}


def read_data(run: Run, *, binary: bool = False, polygons: bool = False) -> tuple[Rows, dict[str, Any]]:
    """The layer, and the engine's arguments for the response, the predictors and the rows' sizes."""
    from ...gw_plugin.engine.data.formula import Formula  # these need numpy
    from ...gw_plugin.layers.sampling import class_warnings

    settings = run.settings
    responses = settings.fields("DEPENDENT") + settings.fields("DEPENDENT_2")
    numeric, categorical = settings.fields("EXPLANATORY"), settings.fields("CATEGORICAL")
    sizes = {parameter: name for parameter in _SIZES for name in settings.fields(parameter)}
    # A field chosen in both lists is meant as a category.
    numeric = [name for name in numeric if name not in categorical]
    for name in run.bands:
        if name in (*responses, *numeric, *categorical, *sizes.values(), *settings.fields("TIME")):
            raise InputError(
                f"Both a raster and a field of the model are called '{name}'. "
                "Rename the raster in the Layers panel, or leave one of them out."
            )
    for name in responses:
        if name in (*numeric, *categorical) or responses.count(name) > 1:
            raise InputError(
                f"'{name}' is the response, so it cannot also be a predictor "
                "or the second response. Choose it once."
            )
    unit = settings.fields("UNIT")
    if unit and unit[0] in (*responses, *numeric, *categorical, *settings.fields("TIME")):
        raise InputError(
            f"'{unit[0]}' is the unit, so it can have no other part in the model. Choose it once."
        )
    groups = settings.fields("GROUP")
    for name in groups:
        if name in (*responses, *numeric, *categorical, *unit):
            raise InputError(
                f"'{name}' makes the groups, so it can have no other part in the model. Choose it once."
            )
    family = family_of(run) if settings.has("FAMILY") else None
    binary = binary or (family is not None and (family.binary or family.labelled))
    classes = [name for name, band in run.bands.items() if band.classes is not None]
    predictors = [*numeric, *(name for name in run.bands if name not in classes)]
    logged = terms.logged(settings, predictors, family is None or family.linear)
    pairs = terms.pairs(settings, predictors)
    rows = run.read(
        [*([] if binary else responses), *numeric, *sizes.values()],
        [*(responses if binary else []), *categorical, *unit, *groups, *run.distances.fields],
        bands=run.bands,
        binary=responses,
        bounded=responses if settings.has("LOWER_LIMIT") and not binary else [],
        time=next(iter(settings.fields("TIME")), None),
        keep_polygons=polygons or (settings.has("WEIGHTS") and settings["WEIGHTS"] != "nearest"),
    )
    for band in (band for band in run.bands.values() if band.classes is None):
        run.warn(class_warnings(rows, band, settings.context.transformContext()))
    if family is not None and not binary:
        rows.require(responses[0], *family.allowed(rows.numbers[responses[0]]))
    elif family is None and "OFFSET" in sizes:
        rows.require(
            responses[0],
            rows.numbers[responses[0]] >= 0,
            "With an exposure, the response is a count or an amount. Correct it, or clear the exposure.",
        )
    rows = sized(run, with_logarithms(rows, logged), sizes, None if binary or not responses else responses[0])
    formula = run.formula = Formula.learn(predictors, logged, pairs, rows.numbers, rows.labels)
    run.warn(formula.warnings)
    rows = run.input = rows.spelling(formula.spellings)
    arguments: dict[str, Any] = {
        **size_arguments(rows, sizes),
        **({"global_terms": formula.with_products(held)} if (held := settings.fields("GLOBAL")) else {}),
        "coords": rows.coords,
        "geographic": rows.geographic,
        **({"times": rows.times} if settings.fields("TIME") else {}),
        **unit_argument(rows, unit),
        **group_argument(rows, groups),
        "X": formula.matrix(rows.numbers, rows.labels, len(rows.coords)),
        "names": formula.names,
        "categorical": {name: rows.labels[name] for name in (*categorical, *classes)},
    }
    if len(responses) == 1:
        y = rows.labels[responses[0]] if binary else formula.values(responses[0], rows.numbers)
        arguments.update(y=y, response_name=formula.term(responses[0]))
    if settings.has("LOWER_LIMIT"):
        arguments.update(_limits(run, rows, responses[0]), classes=_classes(run, family, responses[0]))
    return rows, arguments


def _limits(run: Run, rows: Rows, response: str) -> dict[str, Any]:
    """A cell such as <2.0 has its own limit, and any other the one that is set."""
    import numpy as np

    found = {}
    for name, side in (("LOWER_LIMIT", -1), ("UPPER_LIMIT", 1)):
        given, own = run.settings[name], rows.sides.get(response, np.zeros(len(rows.coords))) == side
        if given is not None or own.any():
            limits = np.where(own, rows.numbers.get(response, np.nan), np.nan if given is None else given)
            if run.logged_response:
                limits = np.log(np.where(limits > 0, limits, np.nan))
            found[name.lower()] = limits
    return found


def _classes(run: Run, family: Family | None, response: str) -> list[Any] | None:
    from ...gw_plugin.layers.labels import mapped_values  # needs numpy

    if listed := run.settings["CLASSES"]:
        return list(filter(None, map(str.strip, listed.split(";"))))
    field = run.rereading.renamed.get(response, response)
    return mapped_values(run.settings.source(), field) if family is not None and family.labelled else None


def with_logarithms(rows: Rows, logged: Sequence[str]) -> Rows:
    """Without the rows in which one of these fields has none."""
    for name in logged:
        if not (rows.numbers[name] > 0).any():
            raise InputError(
                f"'{name}' is 0 or less in every feature, so it has no logarithm. Use it as it is."
            )
        rows = rows.without(rows.numbers[name] <= 0, f"'{name}' is 0 or less, and has no logarithm")
    return rows


def family_of(run: Run) -> Family | None:
    """None if the response is read as numbers, from which the engine will choose."""
    from ...gw_plugin.layers.labels import has_two_values  # needs numpy

    settings, name = run.settings, run.settings.family
    if settings.has("CLASSES") and settings["CLASSES"]:
        name = ORDINAL
    if name == AUTOMATIC:
        field = run.rereading.renamed.get(settings["DEPENDENT"], settings["DEPENDENT"])
        is_binary = not settings.fields("OFFSET") and has_two_values(settings.source(), field)
        if not (is_binary or settings["EVENT"] or settings.fields("TRIALS")):
            return None
        name = "logistic"
    return family_named(name).with_trials() if settings.fields("TRIALS") else family_named(name)


def sized(run: Run, rows: Rows, sizes: dict[str, str], response: str | None) -> Rows:
    """Checks the fields given for these parameters, and leaves out the rows where one of them is 0."""
    for parameter, name in sizes.items():
        values, (_, word, expectation) = rows.numbers[name], _SIZES[parameter]
        whole = values == values.round() if parameter == "TRIALS" else True
        rows.require(name, (values >= 0) & whole, expectation)
        if response is not None and parameter == "TRIALS":
            found = rows.numbers[response]
            rows.require(
                response,
                (found >= 0) & (found <= values),
                f"Successes must be from 0 to the trials in '{name}'. Correct it, or swap the two fields.",
            )
        if response is not None and parameter == "OFFSET":
            rows.require(
                name,
                (values > 0) | (rows.numbers[response] == 0),
                f"Events need a positive exposure, and '{response}' has some here. Correct one of the two.",
            )
        rows = rows.without(values == 0, f"the {word} '{name}' is 0")
    run.warn(rows.warnings)
    return rows


def unit_argument(rows: Rows, fields: Sequence[str]) -> dict[str, Any]:
    """For the field that names the units, if there is one."""
    import pandas as pd

    return {"units": pd.Series(rows.labels[fields[0]], name=fields[0])} if fields else {}


def group_argument(rows: Rows, fields: Sequence[str]) -> dict[str, Any]:
    return {"groups": {name: rows.labels[name] for name in fields}} if fields else {}


def size_arguments(rows: Rows, sizes: dict[str, str]) -> dict[str, Any]:
    return {_SIZES[parameter][0]: rows.numbers[name] for parameter, name in sizes.items()}


def read_fields(run: Run) -> tuple[Rows, dict[str, Any]]:
    names = run.settings.fields("FIELDS")
    rows = run.read(names, run.distances.fields)
    return rows, {
        **run.distances.argument(rows),
        "coords": rows.coords,
        "geographic": rows.geographic,
        "values": rows.matrix(names),
        "names": names,
    }


def check_replicates(run: Run, rows: Rows, sets: int) -> None:
    """Refuses too many before the slow preparations; the engine would only after them."""
    from ...gw_plugin.engine.data.replicates import check_replicate_limit  # needs numpy

    check_replicate_limit(run.settings["REPLICATES"], sets, len(rows.coords))


def spatial_weights(run: Run, rows: Rows, start: float = 0.05, end: float = 0.1) -> Any:
    """As the tool's parameters ask; without those, contiguity for polygons and else nearest neighbours."""
    settings = run.settings
    options = (
        {
            "kind": settings["WEIGHTS"],
            "neighbours": settings["NEIGHBOURS"],
            "tolerance": settings["TOLERANCE"],
        }
        if settings.has("WEIGHTS")
        else {}
    )
    if rows.polygons is not None and options.get("kind") != "nearest":
        require("shapely")
    weights = run.compute(
        gw_plugin.spatial_weights,
        start,
        end,
        coords=rows.coords,
        polygons=rows.polygons,
        geographic=rows.geographic,
        **options,
    )
    run.feedback.pushInfo(f"Spatial weights: {weights.description}.")
    if weights.islands.size:
        run.feedback.pushInfo(
            "Feature ids of the islands: "
            f"{', '.join(map(str, rows.ids[rows.usable][weights.islands[:200]]))}."
        )
    return weights
