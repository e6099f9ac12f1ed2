"""From a tool's layer and fields to the engine's arguments. Nothing here needs numpy until it runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.families.table import family_named
from ...gw_plugin.layers.packages import require

if TYPE_CHECKING:
    from ...gw_plugin.layers.reader import Rows
    from .run import Run


def read_model(run: Run, *, binary: bool = False, polygons: bool = False) -> tuple[Rows, dict[str, Any]]:
    """The layer, and the engine's arguments for the response, the predictors and any offset."""
    settings = run.settings
    responses = settings.fields("DEPENDENT") + settings.fields("DEPENDENT_2")
    numeric, categorical, offset = (
        settings.fields("EXPLANATORY"),
        settings.fields("CATEGORICAL"),
        settings.fields("OFFSET"),
    )
    # A field chosen in both lists is meant as a category.
    numeric = [name for name in numeric if name not in categorical]
    for name in responses:
        if name in (*numeric, *categorical) or responses.count(name) > 1:
            raise InputError(
                f"'{name}' is the response, so it cannot also be a predictor "
                "or the second response. Choose it once."
            )
    family = family_named(settings["FAMILY"]) if settings.has("FAMILY") else None
    binary = binary or (family is not None and family.binary)
    rows = run.read(
        [*([] if binary else responses), *numeric, *offset],
        [*(responses if binary else []), *categorical],
        keep_polygons=polygons or (settings.has("WEIGHTS") and settings["WEIGHTS"] != "nearest"),
    )
    arguments: dict[str, Any] = {
        "coords": rows.coords,
        "geographic": rows.geographic,
        "X": rows.matrix(numeric),
        "names": numeric,
        "categorical": {name: rows.labels[name] for name in categorical},
    }
    if len(responses) == 1:
        arguments.update(
            y=(rows.labels if binary else rows.numbers)[responses[0]], response_name=responses[0]
        )
    if family is not None and not binary:
        rows.require(responses[0], *family.allowed(arguments["y"]))
    for name in offset:
        arguments["offset"] = rows.exposure(name)
    return rows, arguments


def read_fields(run: Run) -> tuple[Rows, dict[str, Any]]:
    names = run.settings.fields("FIELDS")
    rows = run.read(names)
    return rows, {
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
