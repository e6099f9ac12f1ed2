"""What a caller says of the targets, checked against what the model was fitted with."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base import checks
from ...base.errors import InputError
from ...base.status import all_ok
from ...data.design import Design, case_weights
from ...data.times import Times
from ...data.units import Units
from ...families.family import Response
from ...geometry.space import Space


def _in_model_order(X: Any, names: tuple[str, ...]) -> Any:
    """A data frame's columns by name. Position counts only if one side never had names."""
    if not hasattr(X, "columns"):
        return X
    given = [str(column) for column in X.columns]
    lacking = [name for name in names if name not in given]
    if not lacking:
        return X.rename(columns=str)[list(names)]
    unnamed = (checks.default_names(len(names)), tuple(map(str, range(len(names)))))
    if len(lacking) == len(names) and (names in unnamed or tuple(given) == unnamed[1]):
        return X
    raise InputError(
        f"X has no column '{lacking[0]}'; it has {', '.join(given[:20])}. "
        "Rename that column, or give a plain array with the predictors in the model's order."
    )


def design_rows(
    design: Design, X: Any, categorical: Mapping[str, Any] | None, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The targets' scaled design, NaN for a level that the data lacks, and their statuses."""
    names = design.numeric_names
    table = np.empty((count, 0)) if X is None else checks.numbers(_in_model_order(X, names), "X")
    if table.size != count * len(names):
        raise InputError(
            f"X must have {count} rows and the model's {len(names)} predictor(s): {', '.join(names)}."
        )
    columns, status = [checks.table(table, names, count)[0]], all_ok(count)
    if categorical is not None and len(categorical) and not design.codings:
        raise InputError("The model has no categorical predictor, so the targets can have none.")
    for coding in design.codings:
        if categorical is None or coding.name not in categorical:
            raise InputError(
                f"The model has the categorical predictor '{coding.name}'. "
                "Give its values for the targets too."
            )
        dummies, unseen = coding.dummies(categorical[coding.name], count)
        for level, rows in unseen.items():
            dummies[rows], status[rows] = np.nan, f"unseen level '{level}' of '{coding.name}'"
        columns.append(dummies)
    return design.scale_rows(np.hstack(columns)), status


def target_sizes(response: Response, offset: Any, trials: Any, y: Any, count: int) -> np.ndarray:
    family = response.family
    if family.takes_trials:
        if offset is not None:
            raise InputError("The model was fitted with trials, not an offset. Give the targets' trials.")
        if trials is None and y is not None:
            raise InputError(
                "The targets' response counts successes, which cannot be set against probabilities. "
                "Give the targets' trials too, or leave their response out."
            )
        offset = trials
    elif trials is not None:
        raise InputError("The model was fitted without trials, so the targets can have none.")
    elif offset is None and response.is_sized:
        raise InputError(
            "The model was fitted with an offset. Give the targets' offset too, or 1 to predict rates."
        )
    return family.sizes(offset if offset is None or np.ndim(offset) else np.full(count, offset), count)


def target_weights(design: Design, response: Response, sample_weight: Any, y: Any, count: int) -> np.ndarray:
    """In the unit of the data's, whose mean is 1."""
    if sample_weight is None:
        return np.ones(count)
    if y is None and not (response.family.linear or response.family.predicts_observations):
        raise InputError(
            f"The intervals are for {response.family.words.interval_of}, which no case weight "
            "changes. Leave the targets' weights out, or give their response to weight the holdout error."
        )
    return case_weights(sample_weight, count) / design.weight_unit


def target_units(space: Space, units: Units | None, given: Any, coords: np.ndarray) -> np.ndarray | None:
    """If none are given, a target belongs to the unit at its place, and at a new place to a new one."""
    if units is None:
        if given is not None:
            raise InputError("The model was fitted without units, so the targets can have none.")
        return None
    if given is not None:
        return units.numbered(given, len(coords))
    place, at_place = space.places_of(coords), np.full(space.places.max() + 1, units.count)
    np.minimum.at(at_place, space.places, units.codes)
    return np.where(place < len(at_place), at_place.take(place, mode="clip"), units.count + place)


def target_groups(
    groups: tuple[Units, ...], given: Mapping[str, Any] | None, count: int
) -> np.ndarray | None:
    """(m, groupings) numbers, or None if the targets have no groups."""
    if given is None or not len(given):
        return None
    if not groups:
        raise InputError("The model was fitted without groups, so the targets can have none.")
    for each in groups:
        if each.name not in given:
            raise InputError(f"The model has the groups '{each.name}'. Give those of the targets too.")
    return np.column_stack([each.numbered(given[each.name], count) for each in groups])


def group_warnings(groups: tuple[Units, ...], numbers: np.ndarray | None) -> list[str]:
    if numbers is None:
        return [
            f"The targets have no '{each.name}'. One at a place of the data is taken to be in that place's "
            "group, and any other in a new one."
            for each in groups
        ]
    return [
        f"{count:,} target(s) are in a group of '{each.name}' that the data lack. Their intervals allow for "
        "an unknown level."
        for each, count in zip(groups, np.sum(numbers >= [each.count for each in groups], axis=0))
        if count
    ]


def panel_warnings(
    space: Space,
    units: Units | None,
    times: Times | None,
    coords: np.ndarray,
    unit: np.ndarray | None,
    *,
    named: bool,
) -> list[str]:
    """The warnings about new places, units and periods."""
    lines = []
    if units is not None and unit is not None:
        if not named:
            lines.append(f"The targets have no '{units.name}', so their places stand for their units.")
        if count := int(np.sum(unit >= units.count)):
            lines.append(f"{count:,} target(s) are of new units. Their intervals allow for an unknown level.")
    elif space.repeats and (count := int(space.lacks(coords).sum())):
        lines.append(
            f"The data repeat their places, and {count:,} target(s) are at new ones. Their intervals "
            "allow for each place's unknown level."
        )
    if times is not None:
        known = times.values
        if count := int(np.sum((coords[:, 2] < known.min()) | (coords[:, 2] > known.max()))):
            lines.append(
                f"{count:,} target(s) lie outside the period of the data. They get the relationships of "
                "the nearest times: no trend of the whole map is carried on."
            )
    return lines
