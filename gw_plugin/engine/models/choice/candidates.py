"""The models that are compared: how each is fitted to some rows, and predicts the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, Union

import numpy as np

from ...base import checks
from ...base.errors import InputError
from ...data.problem import Problem, Request, Window
from ...data.replicates import DEFAULT_REPLICATES
from ...data.units import Units
from ...families.family import Response, read_response
from ...families.table import family_named
from ...fitting.multiscale.fit import MultiscaleFit
from ...fitting.multiscale.fold_fit import FoldFit
from ...geometry.space import Space
from ...geometry.spatial_weights import SpatialWeights
from ...geometry.straight import Straight
from ...geometry.sums.known_radii import KnownRadii
from ...geometry.sums.ranked import MOST_RANKED
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA
from ...search.limits import whole_map
from ..regressions.effects import Question
from ..regressions.effects_result import EffectsResult
from ..regressions.gwr import Options, regress
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr import bandwidth_intervals, mgwr
from ..regressions.mgwr_result import MGWRResult
from ..regressions.spatial_regression import spatial_regression
from .whole_map import GlobalModel, SpatialErrorModel

ModelName = Literal["global", "spatial_error", "mixed", "gwr", "multiscale", "effects"]
# From the simplest to the most complex.
TITLES: dict[ModelName, str] = {
    "global": "one global regression",
    "spatial_error": "the spatial error model",
    "effects": "the effects model",
    "mixed": "mixed GWR",
    "gwr": "GWR",
    "multiscale": "multiscale GWR",
}
LABELS: dict[ModelName, str] = {
    "global": "Global",
    "spatial_error": "Spatial error",
    "effects": "Effects",
    "mixed": "Mixed GWR",
    "gwr": "GWR",
    "multiscale": "Multiscale GWR",
}
USUAL_MODELS = tuple(name for name in TITLES if name != "effects")
Fit = Union[GlobalModel, SpatialErrorModel, EffectsResult, GWRResult, MGWRResult]
# A term counts as global if its bandwidth's interval reaches this share of the whole map's.
_GLOBAL_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Table:
    """The caller's rows. `sizes` are the offset, trials and weights that were given, by keyword."""

    coords: np.ndarray
    X: np.ndarray
    names: tuple[str, ...]
    categorical: dict[str, np.ndarray]
    y: np.ndarray
    sizes: dict[str, np.ndarray]
    units: Units | None

    def rows(self, chosen: np.ndarray) -> Table:
        return Table(
            self.coords[chosen],
            self.X[chosen],
            self.names,
            {name: values[chosen] for name, values in self.categorical.items()},
            self.y[chosen],
            {name: values[chosen] for name, values in self.sizes.items()},
            self.units and self.units.reordered(chosen),
        )

    def varying_in(self, chosen: np.ndarray) -> Table:
        """Without the predictors that are constant in these rows."""
        kept = np.flatnonzero(np.ptp(self.X[chosen], axis=0))
        groups = {name: values for name, values in self.categorical.items() if len(set(values[chosen])) > 1}
        return replace(self, X=self.X[:, kept], names=tuple(self.names[j] for j in kept), categorical=groups)

    def arguments(self) -> dict[str, Any]:
        units = {"units": self.units.column()} if self.units else {}
        return {"coords": self.coords, "X": self.X, "categorical": self.categorical, **self.sizes, **units}


def global_by_scales(fit: MultiscaleFit | FoldFit, plain: GWRResult) -> list[str]:
    """The predictors whose scales may be global. If GWR holds them all already, the next widest too."""
    hoods = plain.neighbourhoods
    # A term that was not searched has no interval.
    reach = np.fmax(
        fit.scales.bandwidths, bandwidth_intervals(fit.scales, fit.scoring.loss(fit.working), hoods)[:, 1]
    )
    widths = {
        name: reach[terms].min() / whole_map(hoods)
        for name, terms in plain.local_fit.design.fields.items()
        if name not in plain.global_terms
    }
    wide = [name for name in widths if widths[name] >= _GLOBAL_SHARE]
    return wide or sorted(widths, key=widths.__getitem__)[-1:]


def effects_beside(plain: GWRResult, runner: Runner) -> Question:
    """About the same rows as this GWR, just as `effects` would ask it."""
    hoods = Straight(plain.neighbourhoods.space, plain.kernel, plain.adaptive)
    problem = Problem(hoods, Request(), plain.design, runner, plain.panel)
    response = replace(plain.response, family=plain.response.family.unfitted())
    return Question(problem, response, plain.alpha, plain.seed)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The `models` to compare, with the rows and settings from which each is fitted.

    `options` are the keywords that GWR and multiscale GWR both take, apart from those in the `window`.
    `held` names the mixed model's global terms, if the caller has chosen them. `response` is that of all the
    rows, whose family every fold keeps.
    """

    table: Table
    models: tuple[ModelName, ...]
    options: dict[str, Any]
    window: Window
    held: tuple[str, ...]
    weights: SpatialWeights
    response: Response

    @property
    def needs_scales(self) -> bool:
        return "multiscale" in self.models or ("mixed" in self.models and not self.held)

    def on(self, rows: np.ndarray, space: Space) -> Candidates:
        """For some of the rows. Counts of neighbours shrink with them, so that windows keep their size."""
        table, window = self.table.varying_in(rows).rows(rows), self.window
        if window.adaptive:
            count = len(table.y)
            bandwidth, lower, upper = (
                width and min(count, np.ceil(width * count / len(rows)))
                for width in (window.bandwidth, window.lower, window.upper)
            )
            window = replace(window, bandwidth=bandwidth, lower=lower, upper=upper)
        among = Space(table.coords, space.metric, lambda: [space.order.argsort()[rows]])
        weights = self.weights.among(rows, among)
        return replace(self, table=table, window=window, weights=weights)

    def _problem(self, progress: Progress) -> tuple[Problem, Response]:
        """As `gwr` would read these rows."""
        table, options, sizes = self.table, self.options, self.table.sizes.get
        problem = Problem.regression(
            table.coords,
            table.X,
            table.names,
            table.categorical,
            self.window,
            Runner.create(options["threads"], options["executor"], progress),
            ties=[table.y, table.X, sizes("sample_weight"), sizes("offset"), sizes("trials")],
            units=table.units and table.units.column(),
        ).weighted(sizes("sample_weight"))
        family, name, event = family_named(options["family"]), options["response_name"], options["event"]
        response = read_response(
            family, table.y, name, problem.count, sizes("offset"), event, sizes("trials")
        )
        response.family.check_weights(problem.design.sample_weight)
        return problem, replace(response, reason=self.response.reason, advice=self.response.advice)

    def _multiscale(self, problem: Problem, plain: GWRResult, in_fold: bool) -> MGWRResult | FoldFit:
        request = problem.request
        if not in_fold or plain.within:
            bounds: dict[str, Any] = {"min_bandwidth": request.lower, "max_bandwidth": request.upper}
            return mgwr(**self._data(), **bounds, progress=problem.runner.progress)
        problem = replace(problem, request=replace(request, bandwidth=None))
        criterion = checks.choice(self.options["criterion"], CRITERIA, "criterion")
        is_best = all(width is None for width in (request.bandwidth, request.lower, request.upper))
        return FoldFit.of(problem, plain.response, criterion, plain.local_fit if is_best else None)

    def _spatial_error(self, plain: GWRResult, progress: Progress) -> SpatialErrorModel:
        data, shared = (
            self._data(),
            ("coords", "X", "y", "names", "response_name", "categorical", "geographic"),
        )
        fit = spatial_regression(
            **{name: data[name] for name in shared}, model="ERR", weights=self.weights, progress=progress
        )
        return SpatialErrorModel.of(fit, plain)

    def _data(self) -> dict[str, Any]:
        table, keys = self.table, ("kernel", "adaptive", "geographic", "sparse")
        window = {key: getattr(self.window, key) for key in keys}
        return {**table.arguments(), "names": table.names, "y": table.y, **window, **self.options}

    def fits(self, progress: Progress, *, in_fold: bool = False) -> tuple[GWRResult, dict[ModelName, Any]]:
        """GWR, without which nothing is compared, and each model or why it failed.

        Every choice is made from these rows alone. `in_fold`, the multiscale model is only a `FoldFit`.
        """
        problem, response = self._problem(progress)
        if in_fold and self.needs_scales and problem.hoods.adaptive and problem.count > MOST_RANKED:
            problem = replace(problem, hoods=KnownRadii(problem.hoods, problem.runner.quiet()))
        criterion, alpha, correction, seed = (
            self.options[name] for name in ("criterion", "alpha", "correction", "seed")
        )
        options = Options(criterion, "keep", False, alpha, correction, False, DEFAULT_REPLICATES, seed)
        options = options.checked()
        plain = regress(problem.part(0, 0.15), response, options)
        found: dict[ModelName, Any] = {"global": GlobalModel.of(plain), "gwr": plain}
        if "spatial_error" in self.models:
            found["spatial_error"] = _tried(self._spatial_error, plain, progress.part(0.15, 0.2))
        if "effects" in self.models:
            found["effects"] = _tried(effects_beside(plain, problem.runner.part(0.2, 0.35)).fitted)
        if self.needs_scales:
            found["multiscale"] = _tried(self._multiscale, problem.part(0.35, 0.8), plain, in_fold)
        if "mixed" in self.models and not self.held and isinstance(found["multiscale"], InputError):
            found["mixed"] = InputError("Its global terms come from the multiscale model, which failed.")
        elif "mixed" in self.models:
            scales: Any = found.get("multiscale")
            asked = self.held or global_by_scales(getattr(scales, "local_fit", scales), plain)
            held = [name for name in asked if name in plain.local_fit.design.fields]
            found["mixed"] = _tried(regress, problem.holding(held).part(0.8, 1), response, options)
        return plain, {name: found[name] for name in self.models}


def _tried(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError as error:
        return error
