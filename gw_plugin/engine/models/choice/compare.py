"""Which model suits the data? After the route map of Comber and others (2023), judged by cross-validation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.labels import factorize
from ...base.options import CriterionName, KernelName, ModelCorrection, SparseRule
from ...base.status import all_ok
from ...data.design import require_rows
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_SEED
from ...families.family import Response, read_response
from ...families.table import FamilyName, family_named
from ...fitting.adjustments import Adjustments
from ...fitting.gaussian.least_squares import PERFECT_FIT
from ...fitting.side_by_side import compare_fits
from ...geometry.spatial_weights import SpatialWeights, weights_for
from ...inference import advice
from ...inference.corrections import FROM_P_VALUES
from ...inference.cross_validation import Folds, FoldType
from ...inference.moran import Moran, moran
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import PERFECT
from ..regressions.effects_result import EffectsResult
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr_result import MGWRResult
from ..regressions.regression import about_repeats
from .candidates import TITLES, USUAL_MODELS, Contest, Fit, ModelName, Table, held_out_predictions
from .comparison import Comparison, Score
from .recommendation import Standings, huber_loss, outlier_limit
from .whole_map import GlobalModel, SpatialErrorModel

MOST_FOLDS = 20
# A comparison fits the multiscale model once for each fold, and once more.
MOST_MULTISCALE_ROWS = 50_000
_NO_SPATIAL_ERROR = "It takes only a Gaussian response without case weights or units."
# While the choice is close the folds are dealt again, up to so many times and so many rows in all.
_MOST_DEALS, _MOST_DEALT_ROWS = 8, 2400


def _checked_folds(problem: Problem, count: int, kind: str, seed: int) -> Folds:
    count = checks.whole_number(count, "The number of folds", 2)
    if count > MOST_FOLDS:
        raise InputError(f"{count} folds exceed the limit of {MOST_FOLDS}. Five or ten are usual.")
    needed = math.ceil((problem.design.size + 4) * count / (count - 1))
    require_rows(problem.count, max(needed, count), f"cross-validation in {count} folds")
    fold_type = checks.choice(kind.replace(" ", "_"), get_args(FoldType), "type of folds")
    return Folds.of(problem.space, count, fold_type, checks.whole_number(seed, "The seed", 0), problem.units)


def _without_messages(progress: Progress) -> Progress:
    return replace(progress, on_message=None)


def _cross_validate(
    contest: Contest, problem: Problem, response: Response, folds: Folds
) -> tuple[dict[ModelName, np.ndarray], dict[ModelName, str]]:
    """Each model's predictions, and why any failed in some fold."""
    predictions = {name: np.full(problem.count, np.nan) for name in contest.models}
    failures: dict[ModelName, str] = {}
    for fold in range(folds.count):
        progress, seen = (
            problem.runner.progress.part(fold / folds.count, (fold + 1) / folds.count),
            folds.fold != fold,
        )
        progress.say(f"Cross-validating: fold {fold + 1} of {folds.count}.")
        try:
            part = contest.on(seen, problem.space)
            found = held_out_predictions(contest, part, seen, response.y[1], _without_messages(progress))
        except InputError as error:
            raise InputError(
                f"Without the rows of fold {fold + 1}, the model cannot be fitted. {error} "
                "More folds, or random ones, leave more of the rows in."
            ) from error
        for name, values in found.items():
            if isinstance(values, InputError):
                failures.setdefault(name, f"In fold {fold + 1}: {values}")
            else:
                predictions[name][~seen] = values
    return predictions, failures


def _fill_gaps(predictions: dict[ModelName, np.ndarray]) -> list[str]:
    """So that all models are judged on the same rows. Returns the warnings."""
    fallback = predictions["global"]
    unknown, lines = np.isnan(fallback), []
    if unknown.all():
        raise InputError("No row's categories occur outside its own fold. Use random folds, or merge levels.")
    if unknown.any():
        lines.append(
            f"{unknown.sum():,} row(s) have a level that no other fold has, and count in no model's score."
        )
    for name, values in predictions.items():
        gaps = np.isnan(values) & ~unknown
        values[gaps], values[unknown] = fallback[gaps], np.nan
        if gaps.any():
            lines.append(
                f"{gaps.sum():,} row(s) could not be predicted by {TITLES[name]}, "
                "so the global model's predictions stand in for them in its score."
            )
    return lines


def _error_weights(plain: GWRResult) -> np.ndarray:
    """Counts vary with their size, so unweighted errors would be those of the few largest alone."""
    family, (y, sizes) = plain.response.family, plain.response.y
    are_counts = not (family.linear or family.binary or family.takes_trials)
    return plain.local_fit.case_weights / (y - plain.global_fit.residuals if are_counts else sizes)


@dataclass(frozen=True, eq=False)
class _Judge:
    """Turns errors into scores. `errors` hold a row for each deal of the folds, and NaN where unknown."""

    plain: GWRResult
    folds: Folds
    weights: SpatialWeights
    error_weight: np.ndarray

    def _unexplained(self, known: np.ndarray) -> float:
        """The mean square around one mean for the whole map, or around one rate if the rows have sizes."""
        (y, sizes), weight = self.plain.response.y[:, known], self.error_weight[known]
        rate = np.sum(weight * sizes * y) / np.sum(weight * sizes**2)
        return float(np.average((y - rate * sizes) ** 2, weights=weight))

    def clustering(self, fit: Fit) -> Moran | None:
        """None if the residuals are mere rounding."""
        residuals = np.nan_to_num(fit.residuals)
        scale = self._unexplained(np.isfinite(fit.residuals))
        if np.average(residuals**2, weights=self.error_weight) <= PERFECT**2 * scale:
            return None
        return moran(residuals * np.sqrt(self.error_weight), self.weights)

    def standings(self, errors: dict[ModelName, np.ndarray], clustered: bool) -> Standings:
        root, plain = np.sqrt(self.error_weight / self.error_weight.mean()), self.plain
        limit = outlier_limit(plain.global_fit.residuals * root, is_continuous=plain.response.family.linear)
        losses = {name: huber_loss(each * root, limit).mean(axis=0) for name, each in errors.items()}
        negligible = PERFECT**2 * self._unexplained(np.isfinite(losses["global"]))
        return Standings(losses, self.folds, len(errors["global"]), negligible, clustered)

    def score(
        self, name: ModelName, fit: Fit, aicc: float, errors: np.ndarray, standings: Standings
    ) -> Score:
        squares = np.mean(errors**2, axis=0)
        mean, error = self.folds.mean(squares, self.plain.local_fit.case_weights)
        left = self.folds.mean(squares, self.error_weight)[0] / self._unexplained(np.isfinite(squares))
        return Score(
            name,
            aicc,
            parameters=len(fit.terms) + 1.0 if isinstance(fit, SpatialErrorModel) else fit.enp,
            cv_rmse=math.sqrt(mean),
            cv_limit=math.sqrt(mean + error),
            cv_r2=1 - left,
            moran=self.clustering(fit),
            excess=math.sqrt(standings.loss(name) / standings.loss(standings.leader)) - 1,
            as_good=name in standings.as_good(),
        )


def _deal_while_close(
    contest: Contest, problem: Problem, judge: _Judge, errors: dict[ModelName, np.ndarray]
) -> tuple[dict[ModelName, np.ndarray], Standings]:
    """The errors, with those of any further deals. One in which some model fails is not counted."""
    plain, most = judge.plain, min(_MOST_DEALS, _MOST_DEALT_ROWS // problem.count)
    test = judge.clustering(GlobalModel.of(plain))
    standings = judge.standings(errors, clustered=test is not None and test.p <= plain.alpha)
    for turn in range(1, most):
        if not standings.is_close:
            break
        problem.runner.progress.say("The choice is close, so the folds are dealt again.")
        part, folds = problem.part((turn - 1) / most, turn / most), judge.folds.dealt_again(plain.seed, turn)
        try:
            predictions, failures = _cross_validate(contest, part, plain.response, folds)
            _fill_gaps(predictions)
        except InputError:
            continue
        if not failures:
            again = {name: plain.y - values for name, values in predictions.items()}
            # A row that these folds cannot predict keeps its first error.
            errors = {
                name: np.vstack([each, np.where(np.isnan(again[name]), each[0], again[name])])
                for name, each in errors.items()
            }
            standings = judge.standings(errors, standings.clustered)
    return errors, standings


def _warnings_of(fit: Fit, plain: GWRResult, problem: Problem) -> list[str]:
    """A model for the whole map says nothing about the data, so it gets what a local one would say."""
    if isinstance(fit, (GWRResult, MGWRResult, EffectsResult)):
        return list(fit.warnings)
    whole, design = plain.global_fit, problem.design
    return [
        *about_repeats(problem, plain.response, plain.within),
        *advice.about_response(plain.response, whole.sigma2),
        *advice.about_weights(design.sample_weight, plain.std_residuals),
        *[PERFECT_FIT] * (PERFECT_FIT in plain.warnings),
        *Adjustments(global_firth=plain.local_fit.adjustments.global_firth).warnings(),
        *getattr(fit, "warnings", ()),
        *advice.about_table(problem.space, plain.local_fit.design, plain.response, whole),
    ]


def _compare(
    contest: Contest, problem: Problem, response: Response, folds: Folds, fold_type: str
) -> Comparison:
    progress, y = problem.runner.progress, response.y[0]
    failures: dict[ModelName, str] = {}
    names = contest.models
    if "spatial_error" in names and (contest.table.sizes or problem.units or not response.family.linear):
        failures["spatial_error"] = _NO_SPATIAL_ERROR
    progress.say("Fitting the models to all the rows.")
    # A small layer keeps part of the progress bar for further deals.
    dealt = 0.6 if 2 * problem.count <= _MOST_DEALT_ROWS else 1.0
    first = dealt / (folds.count + 1)
    contest = replace(contest, models=tuple(name for name in names if name not in failures))
    plain, found = contest.fits(_without_messages(progress.part(0, first)))
    failures.update({name: str(fit) for name, fit in found.items() if isinstance(fit, InputError)})
    fits = {name: fit for name, fit in found.items() if not isinstance(fit, InputError)}
    predictions, failed = _cross_validate(
        replace(contest, models=tuple(fits)), problem.part(first, dealt), response, folds
    )
    failures.update(failed)
    predictions = {name: values for name, values in predictions.items() if name not in failures}
    warnings = [
        *(f"The comparison leaves out {TITLES[name]}. {reason}" for name, reason in failures.items()),
        *_fill_gaps(predictions),
    ]
    judge = _Judge(plain, folds, contest.weights, _error_weights(plain))
    errors, standings = _deal_while_close(
        replace(contest, models=tuple(predictions)),
        problem.part(dealt, 1),
        judge,
        {name: (y - values)[None] for name, values in predictions.items()},
    )
    beside = compare_fits(plain.by_row, *(fits[name].by_row for name in predictions))
    aicc = {name: criteria.aicc for name, criteria in zip(predictions, beside.criteria[1:])}
    scores = {
        name: Score(name, failure=failures[name])
        if name in failures
        else judge.score(name, fits[name], aicc[name], errors[name], standings)
        for name in names
    }
    best = standings.choice()
    fit = fits[best]
    if plain.blocked and not hasattr(fit, "local_fit"):
        warnings.append("GWR's search was blocked, so the local models may not have had a fair trial.")
    return Comparison(
        getattr(fit, "status", all_ok(problem.count)),
        (*warnings, *_warnings_of(fit, plain, problem)),
        best,
        scores,
        fits,
        plain,
        y - fit.residuals,
        folds.fold,
        fold_type,
        predictions,
        contest.weights,
        standings.deals,
    )


def compare(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    folds: int = 5,
    fold_type: FoldType = "random",
    models: Sequence[ModelName] | None = None,
    weights: SpatialWeights | None = None,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    family: FamilyName = "gaussian",
    offset: ArrayLike | None = None,
    event: Any = None,
    trials: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    units: ArrayLike | None = None,
    global_terms: Sequence[str] | None = None,
    sparse: SparseRule = "global",
    kernel: KernelName = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: CriterionName = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    correction: ModelCorrection = "byrne",
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit global, spatial error, effects, mixed, plain and multiscale models, and recommend one.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response: numbers, counts, or any two labels for the logistic family.
    folds
        The number of parts into which the rows are cut. Each is predicted from the others.
    fold_type
        Random rows test predictions among the data; spatial blocks test them in gaps between.
    models
        Which to compare; by default all but `effects`. The global one is always among them.
    weights
        From `spatial_weights`, for the spatial error model and Moran's I. By default nearest neighbours.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    family
        The kind of response.
    offset : (n,) array
        The exposure behind each count, such as a population; not its logarithm.
    event
        For the logistic family: the value that counts as 1, against all the others. Of two values, it is
        by default a word for yes, or the larger number.
    trials : (n,) array
        For the logistic family: `y` then counts the successes out of these.
    sample_weight : (n,) array
        Positive case weights, such as populations or precisions. Their scale does not matter.
    units : (n,) array
        Labels of the places or people that are measured repeatedly. Each gets a level of its own, and the
        models are judged at units left out.
    global_terms
        The predictors that the mixed model holds global. By default the multiscale bandwidths say which.
    sparse
        With global, a predictor too sparse for the windows is held global, and the few locations that
        still fail are rescued. With local nothing is, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        That of GWR and of mixed GWR. None searches for the best, anew in each fold.
    criterion
        What the search minimises.
    min_bandwidth
        The narrowest bandwidth that the search may try.
    max_bandwidth
        The widest one.
    geographic
        Whether to measure great-circle distances, in metres.
    alpha
        The significance level, before any correction.
    correction
        How the local tests allow for being many.
    seed
        The same seed gives the same result.
    threads
        By default one for each core, up to 8. The result does not depend on it.
    executor
        Runs the tasks in place of those threads.
    progress
        Callbacks for progress, log lines and cancelling.

    Returns
    -------
    Comparison
        `best` names the simplest model that no other clearly beats, and `fit` is that model, which can
        `predict`. `scores` has every model's, and `reasons()` says why.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=200)
    >>> gw.compare(data.coords, data.X, data.y, models=["spatial_error", "gwr"]).best
    'gwr'
    """
    kind, runner = family_named(family), Runner.create(threads, executor, progress)
    wanted = {
        "global",
        *(checks.choice(name, TITLES, "model") for name in (USUAL_MODELS if models is None else models)),
    }
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    ties = [y, X, sample_weight, offset, trials]
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=ties, units=units)
    problem, count = problem.weighted(sample_weight).holding(global_terms), problem.count
    response = read_response(kind, y, response_name, count, offset, event, trials)
    if problem.request.held and "mixed" not in wanted:
        raise InputError(
            "Global terms are for the mixed model, which is not among those compared. Add it, or clear them."
        )
    levels = {
        str(name): factorize(values, name, count)
        for name, values in ({} if categorical is None else categorical).items()
    }
    sizes = {"offset": offset, "trials": trials, "sample_weight": sample_weight}
    table = Table(
        problem.space.coords,
        *checks.table(X, names, count),
        {name: np.array(labels, dtype=object)[codes] for name, (codes, labels) in levels.items()},
        np.asarray(y).ravel(),
        {name: checks.vector(values, name, count) for name, values in sizes.items() if values is not None},
        problem.units,
    )
    options = {
        "response_name": response.name,
        "family": family,
        "event": event,
        "sparse": sparse,
        "kernel": kernel,
        "adaptive": adaptive,
        "criterion": criterion,
        "geographic": geographic,
        "alpha": alpha,
        "correction": checks.choice(correction, FROM_P_VALUES, "correction"),
        "seed": seed,
        "threads": threads,
        "executor": executor,
    }
    contest = Contest(
        table,
        tuple(name for name in TITLES if name in wanted),
        options,
        {"bandwidth": bandwidth, "min_bandwidth": min_bandwidth, "max_bandwidth": max_bandwidth},
        problem.request.held,
        weights_for(problem.space, weights),
    )
    if contest.needs_scales and count > MOST_MULTISCALE_ROWS:
        raise InputError(
            f"{count:,} rows exceed the limit of {MOST_MULTISCALE_ROWS:,} for a comparison with "
            "the multiscale "
            "model. Compare on a random sample; or leave that model out, and name the mixed "
            "model's global terms."
        )
    problem = replace(problem, runner=runner.timed())
    return _compare(
        contest, problem, response, _checked_folds(problem, folds, fold_type, seed), fold_type.lower()
    )
