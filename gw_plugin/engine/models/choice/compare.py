"""Which model suits the data? After the route map of Comber and others (2023), judged by cross-validation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.labels import factorize
from ...base.options import CriterionName, KernelName, ModelCorrection, SparseRule
from ...base.status import all_ok
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_SEED
from ...families.family import Response
from ...families.table import FamilyName
from ...fitting.adjustments import Adjustments
from ...fitting.family_choice import suited_response
from ...fitting.gaussian.least_squares import PERFECT_FIT
from ...fitting.side_by_side import compare_fits
from ...geometry.spatial_weights import SpatialWeights, weights_for
from ...geometry.sums.ranked import MOST_RANKED
from ...inference import advice
from ...inference.corrections import FROM_P_VALUES
from ...inference.cross_validation import Folds, FoldType
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ..regressions.effects_result import EffectsResult
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr_result import MGWRResult
from ..regressions.regression import about_repeats
from .candidates import TITLES, USUAL_MODELS, Candidates, Fit, ModelName, Table
from .comparison import Comparison, Score
from .folds import checked_folds, cross_validate, fill_gaps, without_messages
from .recommendation import Standings
from .scores import ErrorScale, error_weights
from .whole_map import GlobalModel

# A comparison fits the multiscale model once for each fold, and once more.
MOST_MULTISCALE_ROWS = 50_000
_NO_SPATIAL_ERROR = "It takes only a Gaussian response without case weights or units."
_ROUGH_FOLDS = (
    "In the folds, the multiscale model was fitted with interpolated weights to save time. That moves its "
    "cross-validated error by about 1% or less, or by a few per cent if some huge errors dominate it."
)
# While the choice is close the folds are dealt again, up to so many times,
_MOST_DEALS = 8
# and up to so many rows in all the deals.
_MOST_DEALT_ROWS = 2400


def _deal_while_close(
    candidates: Candidates, problem: Problem, scale: ErrorScale, errors: dict[ModelName, np.ndarray]
) -> tuple[dict[ModelName, np.ndarray], Standings]:
    """The errors, with those of any further deals. One in which some model fails is not counted."""
    plain, most = scale.plain, min(_MOST_DEALS, _MOST_DEALT_ROWS // problem.count)
    test = scale.clustering(GlobalModel.of(plain))
    standings = scale.standings(errors, clustered=test is not None and test.p <= plain.alpha)
    for turn in range(1, most):
        if not standings.is_close:
            break
        problem.runner.progress.say("The choice is close, so the folds are dealt again.")
        part, folds = problem.part((turn - 1) / most, turn / most), scale.folds.dealt_again(plain.seed, turn)
        try:
            predictions, failures = cross_validate(candidates, part, plain.response, folds)
            fill_gaps(predictions)
        except InputError:
            continue
        if not failures:
            again = {name: plain.y - values for name, values in predictions.items()}
            # A row that these folds cannot predict keeps its first error.
            errors = {
                name: np.vstack([each, np.where(np.isnan(again[name]), each[0], again[name])])
                for name, each in errors.items()
            }
            standings = scale.standings(errors, standings.clustered)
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
    candidates: Candidates, problem: Problem, response: Response, folds: Folds, fold_type: str
) -> Comparison:
    progress, y = problem.runner.progress, response.y[0]
    failures: dict[ModelName, str] = {}
    names = candidates.models
    if "spatial_error" in names and (candidates.table.sizes or problem.units or not response.family.linear):
        failures["spatial_error"] = _NO_SPATIAL_ERROR
    progress.say("Fitting the models to all the rows.")
    # A small layer keeps part of the progress bar for further deals.
    dealt = 0.6 if 2 * problem.count <= _MOST_DEALT_ROWS else 1.0
    first = dealt / (folds.count + 1)
    candidates = replace(candidates, models=tuple(name for name in names if name not in failures))
    plain, found = candidates.fits(without_messages(progress.part(0, first)))
    failures.update({name: str(fit) for name, fit in found.items() if isinstance(fit, InputError)})
    fits = {name: fit for name, fit in found.items() if not isinstance(fit, InputError)}
    predictions, failed = cross_validate(
        replace(candidates, models=tuple(fits)), problem.part(first, dealt), response, folds
    )
    failures.update(failed)
    predictions = {name: values for name, values in predictions.items() if name not in failures}
    warnings = [
        *(f"The comparison leaves out {TITLES[name]}. {reason}" for name, reason in failures.items()),
        *fill_gaps(predictions),
    ]
    scale = ErrorScale(plain, folds, candidates.weights, error_weights(plain))
    errors, standings = _deal_while_close(
        replace(candidates, models=tuple(predictions)),
        problem.part(dealt, 1),
        scale,
        {name: (y - values)[None] for name, values in predictions.items()},
    )
    beside = compare_fits(plain.by_row, *(fits[name].by_row for name in predictions))
    aicc = {name: criteria.aicc for name, criteria in zip(predictions, beside.criteria[1:])}
    scores = {
        name: Score(name, failure=failures[name])
        if name in failures
        else scale.score(name, fits[name], aicc[name], errors[name], standings)
        for name in names
    }
    best = standings.choice()
    fit = fits[best]
    if plain.blocked and not hasattr(fit, "local_fit"):
        warnings.append("GWR's search was blocked, so the local models may not have had a fair trial.")
    most_seen = problem.count - np.bincount(folds.fold).min()
    is_rough = "multiscale" in predictions and most_seen > MOST_RANKED and not plain.within
    return Comparison(
        getattr(fit, "status", all_ok(problem.count)),
        (*warnings, *_warnings_of(fit, plain, problem), *([_ROUGH_FOLDS] if is_rough else [])),
        best,
        scores,
        fits,
        plain,
        y - fit.residuals,
        folds.fold,
        fold_type,
        predictions,
        candidates.weights,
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
        The kind of response. With auto it is chosen from the values, and the result's `family` says which.
    offset : (n,) array
        The exposure behind each count or amount, such as a population; not its logarithm.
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
    runner = Runner.create(threads, executor, progress)
    wanted = {
        "global",
        *(checks.choice(name, TITLES, "model") for name in (USUAL_MODELS if models is None else models)),
    }
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    ties = [y, X, sample_weight, offset, trials]
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=ties, units=units)
    problem, count = problem.weighted(sample_weight).holding(global_terms), problem.count
    response = suited_response(problem, family, y, response_name, offset, event, trials)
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
        "family": response.family.name,
        "event": event,
        "criterion": criterion,
        "alpha": alpha,
        "correction": checks.choice(correction, FROM_P_VALUES, "correction"),
        "seed": seed,
        "threads": threads,
        "executor": executor,
    }
    candidates = Candidates(
        table,
        tuple(name for name in TITLES if name in wanted),
        options,
        window,
        problem.request.held,
        weights_for(problem.space, weights),
        response,
    )
    if candidates.needs_scales and count > MOST_MULTISCALE_ROWS:
        raise InputError(
            f"{count:,} rows exceed the limit of {MOST_MULTISCALE_ROWS:,} for a comparison with "
            "the multiscale "
            "model. Compare on a random sample; or leave that model out, and name the mixed "
            "model's global terms."
        )
    problem = replace(problem, runner=runner.timed())
    return _compare(
        candidates, problem, response, checked_folds(problem, folds, fold_type, seed), fold_type.lower()
    )
