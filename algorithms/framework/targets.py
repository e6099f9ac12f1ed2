"""The layer at which to predict, read as the model's own data were. It needs numpy only once it runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...gw_plugin.engine.base.errors import InputError
from .inputs import group_argument, size_arguments, sized, unit_argument, with_logarithms

if TYPE_CHECKING:
    from ...gw_plugin.engine.models.prediction.result import Prediction
    from ...gw_plugin.layers.reader import Rows
    from ...gw_plugin.layers.sampling import Band
    from .run import Run


@dataclass(frozen=True, eq=False)
class Targets:
    """`arguments` are those of a model's `predict`. With `logged`, the model is of that field's logarithm."""

    rows: Rows
    arguments: dict[str, Any]
    logged: str | None

    def predict(self, run: Run, fit: Any, start: float, level: float = 0.95) -> Prediction:
        from ...gw_plugin.engine.models.prediction.logged import predict_in_own_units  # needs numpy

        if self.logged is None:
            arguments, family = dict(self.arguments), fit.predictor.response.family
            if arguments["y"] is None and not (family.linear or family.predicts_observations):
                arguments.pop("sample_weight", None)
            return run.compute(fit.predict, start, **arguments, level=level)
        return run.compute(
            predict_in_own_units, start, fit=fit, name=self.logged, **self.arguments, level=level
        )


def _matched(run: Run, parameter: str, own: list[str], *, needed: bool = True) -> dict[str, str]:
    """For each of the data's fields, the target's: the one that is given, or else that of the same name."""
    override = f"TARGET_{parameter}"
    if given := run.settings.fields(override):
        if len(given) != len(own):
            raise InputError(
                f"{len(given)} target field(s) are given for {len(own)}: "
                f"{', '.join(own)}. Give one for each, in the same order."
            )
        return dict(zip(own, given))
    target = run.settings.source("TARGET")
    lacking = [name for name in own if target.fields().lookupField(name) < 0]
    if lacking and needed:
        other_way = (
            "choose the matching target fields under the advanced parameters"
            if run.settings.has(override)
            else "rename the field that holds it"
        )
        raise InputError(
            f"The target layer '{target.sourceName()}' has no field '{lacking[0]}'. Add it, or {other_way}."
        )
    return {} if lacking else dict(zip(own, own))


def read_targets(run: Run, fitting: Run, bands: dict[str, Band], *, holdout: bool = True) -> Targets:
    """`fitting` is the run that has read the model's data, which may be `run` itself.

    `bands` are the predictors to take from rasters. With `holdout`, the response is read if it is there.
    """
    model, formula = fitting.settings, fitting.formula
    is_binary = model["DEPENDENT"] in fitting.input.labels

    def matched(parameter: str, needed: bool = True) -> dict[str, str]:
        own = [name for name in model.fields(parameter) if name not in bands]
        return _matched(run, parameter, own, needed=needed)

    numeric = {name: field for name, field in matched("EXPLANATORY").items() if name in formula.fields}
    categorical, time = matched("CATEGORICAL"), matched("TIME")
    unit = list(matched("UNIT", False).values())
    groups = list(matched("GROUP", False))
    routes = [name for parameter in ("REGION", "ID") for name in matched(parameter, False)]
    sizes = {
        parameter: field
        for parameter in ("OFFSET", "TRIALS", "CASE_WEIGHT")
        for field in matched(parameter, parameter == "OFFSET").values()
    }
    response = matched("DEPENDENT", False) if holdout else {}
    if model.fields("TRIALS") and "TRIALS" not in sizes:
        run.warn(["The target has no field for the trials, so the predictions are probabilities."])
        response = {}
    if not holdout:
        sizes.pop("CASE_WEIGHT", None)
    own_sizes = {model.fields(parameter)[0]: field for parameter, field in sizes.items()}
    observed = list(response.values())
    rows = run.read(
        [*numeric.values(), *sizes.values()],
        [*categorical.values(), *unit, *groups, *routes],
        name="TARGET",
        bands=bands,
        optional=[] if is_binary else observed,
        optional_labels=observed if is_binary else [],
        binary=observed,
        bounded=observed if model.has("LOWER_LIMIT") and not is_binary else [],
        time=next(iter(time.values()), None),
        like=fitting.input,
        counterparts={field: name for name, field in {**numeric, **response, **own_sizes}.items()},
        transform=run.transform_to("TARGET", fitting.input.crs),
    )
    for name, band in bands.items():
        (numeric if band.classes is None else categorical)[name] = name
    rows = with_logarithms(rows, [field for name, field in numeric.items() if name in formula.logged])
    rows = sized(run, rows, sizes, None).spelling(formula.spellings)
    labels = {name: rows.labels[field] for name, field in categorical.items()}
    numbers = {name: rows.numbers[field] for name, field in numeric.items()}
    arguments = {
        "coords": rows.coords,
        **({"times": rows.times} if time else {}),
        **unit_argument(rows, unit),
        **group_argument(rows, groups),
        **fitting.distances.argument_at(rows, run),
        "X": formula.matrix(numbers, labels, len(rows.coords)),
        "categorical": labels,
        **size_arguments(rows, sizes),
        "y": (rows.labels if is_binary else rows.numbers)[observed[0]] if observed else None,
    }
    return Targets(rows, arguments, fitting.logged_response)
