"""A regression fitted again from what its searches chose, without searching."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from typing import Any, Callable

from ...effects.model import Variances
from ...fitting.multiscale.route import Route
from ...geometry.distances.directional import Directional
from ...geometry.sums.matrices import GLOBAL
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ..choice.candidates import LABELS, Fit, effects_beside
from ..choice.comparison import Comparison
from ..choice.whole_map import GlobalModel, SpatialErrorModel
from ..regressions.effects import Question, question
from ..regressions.effects_fit import EffectsFit
from ..regressions.effects_result import EffectsResult
from ..regressions.gtwr import gtwr
from ..regressions.gtwr_result import GTWRResult
from ..regressions.gwr import gwr
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr import mgwr
from ..regressions.mgwr_result import MGWRResult
from ..regressions.spatial_regression import spatial_regression

MODELS: dict[str, str] = dict([*LABELS.items(), ("space_time", "Space-time GWR")])
# These change no estimate, and some of them take long.
_WITHOUT_TESTS = {"interval": False, "correction": "none"}


@dataclass(frozen=True)
class Choices:
    """`model` is one of `MODELS`. `bandwidth` and `global_terms` are those of a GWR: the model itself,
    the one that starts a multiscale fit, or the one beside which a comparison fitted the others.

    `rounds` are the multiscale bandwidths in each round of its search, with None for global.
    `ellipse` is the angle and the stretch of directional windows. `variances` are the effects model's.
    `family` is the one that was used; earlier releases stored none, since they never chose it. `classes` is
    the order of any ordered classes.
    """

    model: str
    bandwidth: float | None = None
    global_terms: tuple[str, ...] = ()
    time_scale: float | None = None
    rounds: tuple[tuple[float | None, ...], ...] = ()
    ellipse: tuple[float, float] | None = None
    variances: Variances | None = None
    family: str | None = None
    classes: tuple[str, ...] = ()

    @classmethod
    def of(cls, result: GWRResult | MGWRResult | EffectsResult | Comparison) -> Choices:
        return replace(cls._searched(result), family=result.family)

    @classmethod
    def _searched(cls, result: GWRResult | MGWRResult | EffectsResult | Comparison) -> Choices:
        if isinstance(result, Comparison):
            variances = cls.of(result.fit).variances if isinstance(result.fit, EffectsResult) else None
            return replace(cls.of(result.local or result.gwr), model=result.best, variances=variances)
        if isinstance(result, EffectsResult):
            variances, classes = result.model.model.variances, tuple(result.probabilities)
            return cls("effects", None, result.global_terms, variances=variances, classes=classes)
        if isinstance(result, MGWRResult):
            route = result.route
            rounds = tuple(
                tuple(None if width == GLOBAL else float(width) for width in widths)
                for widths in route.rounds or [result.bandwidths]
            )
            return cls("multiscale", float(route.start), route.held, None, rounds)
        if isinstance(result, GTWRResult):
            return cls("space_time", float(result.bandwidth), result.global_terms, float(result.time_scale))
        measure = result.neighbourhoods.measure
        return cls(
            "gwr", float(result.bandwidth), result.global_terms, ellipse=measure.ellipse if measure else None
        )


def _call(function: Callable[..., Any], arguments: dict[str, Any], **more: Any) -> Any:
    taken = inspect.signature(function).parameters
    return function(**{name: value for name, value in {**arguments, **more}.items() if name in taken})


def _effects(asked: Question, choices: Choices) -> EffectsFit:
    """Release 1.2 stored no variances, since its model had others."""
    return asked.fitted().model if choices.variances is None else asked.repeated(choices.variances)


def refit(choices: Choices, arguments: dict[str, Any], progress: Progress) -> Fit | EffectsFit:
    """`arguments` are those of the first fit, or of the comparison. Each model takes those that it has."""
    given = {**arguments, **_WITHOUT_TESTS, "global_terms": choices.global_terms, "progress": progress}
    if choices.family is not None:
        given["family"] = choices.family
    if choices.classes:
        given["classes"] = choices.classes
    if choices.bandwidth is None:
        return _effects(_call(question, given), choices)
    if choices.model == "multiscale":
        rounds = tuple(
            tuple(GLOBAL if each is None else each for each in widths) for widths in choices.rounds
        )
        # A search takes two rounds at least, so one alone means that every bandwidth was pinned.
        route = Route(choices.bandwidth, choices.global_terms, rounds if len(rounds) > 1 else ())
        return _call(mgwr, given, bandwidths=rounds[-1], global_terms=None, route=route)
    given.update(bandwidth=choices.bandwidth, min_bandwidth=None, max_bandwidth=None)
    if choices.ellipse:
        given["distance"] = Directional(*choices.ellipse)
    if choices.model == "space_time":
        return _call(gtwr, given, time_scale=choices.time_scale)
    share = 0.2 if choices.model in ("effects", "spatial_error") else 1
    plain, rest = _call(gwr, given, progress=progress.part(0, share)), progress.part(share, 1)
    if choices.model == "effects":
        return _effects(effects_beside(plain, Runner.create(None, None, rest)), choices)
    if choices.model == "global":
        return GlobalModel.of(plain)
    if choices.model == "spatial_error":
        return SpatialErrorModel.of(_call(spatial_regression, given, model="ERR", progress=rest), plain)
    return plain
