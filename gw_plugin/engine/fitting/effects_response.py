"""The responses that only the effects model takes: ordered classes, and values beyond a limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..base import checks
from ..base.errors import InputError
from ..data.problem import Problem
from ..families.family import Response, read_response
from ..families.limited import held_to_limits, limited
from ..families.ordinal import Ordinal
from ..families.suiting import Suited
from ..families.table import AUTOMATIC, ORDINAL, family_named
from .family_choice import best_of, suited_response


def effects_response(
    problem: Problem,
    family: str,
    values: Any,
    name: str | None,
    sizes: tuple[Any, Any, Any],
    limits: tuple[Any, Any],
    classes: Sequence[Any] | None,
) -> Response:
    """`sizes` are the offset, the event and the trials, and `limits` the lower and the upper one."""
    name, has_limits = checks.name_of(values, name, "y"), any(each is not None for each in limits)
    if family == ORDINAL or classes is not None:
        if family not in (ORDINAL, AUTOMATIC) or has_limits or any(each is not None for each in sizes):
            raise InputError(
                "An order of classes applies to the family of ordered classes only, which takes no exposure, "
                "event, trials or limits. Choose that family, and clear those."
            )
        return Ordinal.response(values, name, problem.count, classes)
    if has_limits:
        values, sides = held_to_limits(checks.vector(values, name, problem.count), name, *limits)
    if not has_limits or not sides.any():
        return suited_response(problem, family, values, name, *sizes, absorbs_units=False)

    def read(family: str) -> Response:
        return limited(read_response(family_named(family), values, name, problem.count, *sizes), sides)

    if family != AUTOMATIC:
        return read(family)
    possible = ["gaussian"] * (sizes[0] is None) + ["gamma"] * bool(values.min() > 0 or sizes[0] is not None)
    suited = (
        best_of(problem, [read(each) for each in possible]) if possible[1:] else Suited(name, possible[0])
    )
    family, reason = suited.within(gaussian_only=False, absorbing=False)
    problem.runner.progress.say(reason)
    return replace(read(family), reason=reason)
