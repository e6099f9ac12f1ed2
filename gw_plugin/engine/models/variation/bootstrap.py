"""Harris, Brunsdon, Gollini, Nakaya and Charlton's (2015) bootstrap test of non-stationarity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import checks
from ...base.errors import InputError
from ...base.options import AnyCorrection, CriterionName, KernelName, NullModelName, SparseRule
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...effects.analysis import judge
from ...effects.findings import VARIES, Verdicts
from ...effects.sample import Specification
from ...fitting.adjustments import with_held
from ...fitting.gaussian.linear import fit_least_squares
from ...fitting.gaussian.linear_data import LinearData
from ...fitting.gaussian.refits import QuickRefits, refits
from ...fitting.smoother import Smoother, reselection_bounds, reselection_grid
from ...geometry.spatial_weights import SpatialWeights, weights_for
from ...inference import advice
from ...inference.corrections import CORRECTIONS, JointTests, signed_significance
from ...inference.null_models import NULL_MODELS, NullModel, fit_null_model, fit_null_models
from ...inference.null_replicates import simulate_nulls
from ...inference.repeats import within_and_between
from ...inference.simulated_maximum import critical_maximum, rank_of_critical_value
from ...inference.variability import Variability
from ...results import Column, LocalResult, local_fields, term_columns, window_columns
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA, gaussian_criterion


@dataclass(frozen=True, eq=False)
class NullTest:
    """Everything that one null model says. `local_p` and `significant` are (n, p).

    `q_kept` is the test of q with the observed bandwidth kept in every replicate.
    """

    fit: NullModel
    q: Variability
    q_star: Variability
    q_kept: Variability
    bandwidths: np.ndarray
    local_p: np.ndarray
    significant: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(LocalResult):
    """`tests` maps each null model's name to its results. `local_t` is (local - global) / SE.

    `robust` holds the verdicts that also allow for uneven errors and curved effects. `approximate` says
    that the replicates were fitted with short cuts, as they are above 1,000 rows; the observed fit never is.
    """

    terms: tuple[str, ...]
    response_name: str
    coefficients: np.ndarray
    local_t: np.ndarray
    tests: Mapping[str, NullTest]
    weights: SpatialWeights
    reselect: bool
    replicates: int
    seed: int
    alpha: float
    correction: str
    aic: float
    trace_s: float
    robust: Verdicts
    global_terms: tuple[str, ...]
    is_global: np.ndarray
    approximate: bool

    @property
    def significant(self) -> np.ndarray:
        """-1 or 1 where a coefficient that varies is below or above the global one under every null.

        Another's variation can throw the global estimate off, so the verdict has a veto.
        """
        passes = np.min([np.abs(test.significant) for test in self.tests.values()], axis=0)
        return (
            np.sign(self.local_t)
            * passes
            * [self.published_verdict(term) == "varies" for term in range(len(self.terms))]
        )

    @property
    def robust_significant(self) -> np.ndarray:
        """As `significant`, for the terms whose final verdict is that they vary."""
        return self.significant * [self.verdict(term) == VARIES for term in range(len(self.terms))]

    def verdict(self, term: int) -> str:
        """That of the effects model. The intercept has none there, and gets the published one.

        The null models have straight effects and even errors, so a lack of either passes for variation.
        """
        return self.robust.verdicts.get(self.terms[term]) or self.published_verdict(term)

    def published_verdict(self, term: int) -> str:
        """From the null models alone: "varies", "carried", "autocorrelation" or "constant".

        A coefficient that varies narrows the bandwidth, which inflates q for all the others. So
        one that passes only against reselected replicates may have been "carried" along.
        """
        beaten = [test.q.p[term] <= self.alpha for test in self.tests.values()]
        if not any(beaten):
            return "constant"
        if not any(test.q_kept.p[term] <= self.alpha for test in self.tests.values()):
            return "carried"
        if not all(beaten):
            return "autocorrelation"
        return (
            "varies"
            if all(test.q_kept.p[term] <= self.alpha for test in self.tests.values())
            else "autocorrelation"
        )

    def table(self) -> list[dict[str, Any]]:
        """The paper's Table 1, one record for each term and null model."""
        return [
            {
                "term": term,
                "null_model": name,
                **test.q.record(index),
                **test.q_star.record(index, "_star"),
                "p_kept": float(test.q_kept.p[index]),
            }
            for index, term in enumerate(self.terms)
            for name, test in self.tests.items()
        ]

    def summary_lines(self) -> list[str]:
        import pandas as pd

        title = (
            f"Bootstrap test of {self.response_name}: {self.describe_kernel()}, {self.replicates} replicates"
        )
        return [title, pd.DataFrame(self.table()).to_string(index=False, float_format="{:.4g}".format)]

    def columns(self) -> list[Column]:
        columns = [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            *term_columns("dt", "Local less global, in standard errors", self.terms, self.local_t),
            *term_columns(
                "sig", "Differs from global under every null", self.terms, self.significant, integer=True
            ),
        ]
        for name, test in self.tests.items():
            columns += term_columns(f"p_{name.lower()}", f"Local p under {name}", self.terms, test.local_p)
            columns += term_columns(
                f"sig_{name.lower()}",
                f"Differs from global under {name}",
                self.terms,
                test.significant,
                integer=True,
            )
        known = np.nan if self.robust.reason else 1
        columns += term_columns(
            "rsig",
            "Differs from global, and the robust verdict agrees",
            self.terms[1:],
            self.robust_significant[:, 1:] * known,
            integer=True,
        )
        return columns + window_columns(self.window)


def bootstrap(
    coords: ArrayLike,
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, ArrayLike] | None = None,
    sample_weight: ArrayLike | None = None,
    null_models: Sequence[NullModelName] | NullModelName = ("MLR", "ERR", "SMA", "LAG"),
    weights: SpatialWeights | None = None,
    reselect: bool = True,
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
    correction: AnyCorrection = "byrne",
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BootstrapResult:
    """Test whether GWR's coefficients vary more than constant ones would, even with autocorrelation.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y : (n,) array
        The response.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_name
        By default a series' own name, or y.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    sample_weight : (n,) array
        Positive case weights, such as populations or precisions. Their scale does not matter.
    null_models
        The models with constant coefficients to simulate from.
    weights
        From `spatial_weights`; by default each row's 8 nearest neighbours.
    reselect
        Whether every replicate chooses its own bandwidth.
    global_terms
        Names of the predictors whose effect is one number for the whole map.
    sparse
        With global, a predictor too sparse for the windows is held global, and the few locations that
        still fail are rescued. With local nothing is, so one such location rules out a bandwidth.
    kernel
        How weight falls with distance.
    adaptive
        Whether a bandwidth counts neighbours. If not, it is a distance.
    bandwidth
        The size of the neighbourhoods. None searches for the best.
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
    replicates
        How many data sets to simulate from each null model.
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
    BootstrapResult
        `tests` holds each null model's results, `table()` the p-values, and `verdict(term)` a word for
        each of the p terms.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(count=200)
    >>> result = gw.bootstrap(data.coords, data.X, data.y, null_models=["MLR"], replicates=99)
    >>> float(result.tests["MLR"].q.p[1])
    0.01
    """
    runner = Runner.create(threads, executor, progress)
    reselect = checks.switch(reselect, "reselect")
    criterion, alpha = checks.choice(criterion, CRITERIA, "criterion"), checks.level(alpha)
    rule = checks.choice(correction, CORRECTIONS, "correction")
    wanted = {
        checks.choice(name, NULL_MODELS, "null model")
        for name in ([null_models] if isinstance(null_models, str) else null_models)
    }
    if not wanted:
        raise InputError("No null model is chosen. Choose at least one of MLR, ERR, SMA and LAG.")
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[y, sample_weight])
    problem = problem.weighted(sample_weight).holding(global_terms)
    given = LinearData.read(problem.design, y, response_name)
    draws = problem.replicates(replicates, seed, len(wanted))
    rank_of_critical_value(draws.count, alpha)
    weights = weights_for(problem.space, weights)
    whole = fit_least_squares(problem.part(0, 0.05), given, criterion)
    robust = judge(
        Specification(problem.space, given.design, given.checked, alpha, seed), runner.part(0.05, 0.08)
    )
    # Global terms are taken out of the response, and the test is of the others.
    fit, held, data, hoods = whole.linear, whole.held, whole.linear.data, whole.hoods
    nulls = fit_null_models(
        [name for name in NULL_MODELS if name in wanted], data, weights, runner.part(0.08, 0.15)
    )
    kept = np.array([fit.bandwidth])
    grids = [reselection_grid(hoods, *reselection_bounds(problem, fit)), kept] if reselect else [kept]

    coefficients, errors = fit.coefficients, np.sqrt(fit.unit_variances * fit.sigma2)
    local_t = (coefficients - fit_null_model("MLR", data, weights, runner.progress).coefficients) / errors
    q, q_star = (np.nanstd(values, axis=0, ddof=1) for values in (coefficients, coefficients / errors))
    leading = [
        *within_and_between(problem.space, given.design, given.checked),
        *whole.adjustments.warnings(),
        *advice.about_weights(data.design.sample_weight, fit.residuals * data.design.root_weight),
    ]
    warnings = [*weights.warnings, *(line for null in nulls for line in null.warnings)]
    if rule in ("byrne", "bonferroni", "sidak", "holm", "da_silva"):
        strictest = JointTests(local_t * 0 + 1, alpha, fit.enp, data.design.size).critical_p(rule)
        if strictest < 1 / (1 + draws.count):
            outcome = (
                "the simulated maximum was used in its place"
                if rule == "byrne"
                else "no location can be significant"
            )
            warnings.append(
                f"With {draws.count} replicates no local p can reach the {strictest:.2g} that the "
                f"{CORRECTIONS[rule]} correction asks for, so {outcome}."
            )
            rule = "simulated_maximum" if rule == "byrne" else rule
    tests = {}
    runner.progress.say(f"Simulating {draws.count} replicates of each of {len(nulls)} null model(s).")
    refit = refits(hoods, Smoother.of(data.design), criterion)
    simulated = simulate_nulls(refit, nulls, grids, local_t, draws, runner.part(0.15, 1).timed())
    for null, found in zip(nulls, simulated):
        first, at_kept = found[0], found[-1]
        local_p = np.where(np.isnan(local_t), np.nan, (1 + first.beaten) / (1 + draws.count))
        if rule == "simulated_maximum":
            # Reselected replicates are mostly wide, and hold fewer distinct tests than the observed fit.
            largest = max(critical_maximum(each.largest, alpha) for each in found)
            significant = np.sign(local_t) * (np.abs(local_t) > largest)
        else:
            critical = JointTests(local_p, alpha, fit.enp, data.design.size).critical_p(rule)
            significant = signed_significance(local_t, local_p, critical)
        tests[null.model] = NullTest(
            null,
            Variability(q, first.q).with_held(held),
            Variability(q_star, first.q_star).with_held(held),
            Variability(q, at_kept.q).with_held(held),
            first.bandwidths,
            with_held(local_p, held, np.nan),
            with_held(significant, held),
        )
    return BootstrapResult(
        **local_fields(hoods, fit.bandwidth, fit.search, fit.status, warnings, leading),
        terms=given.design.terms,
        response_name=data.name,
        coefficients=whole.coefficients,
        local_t=with_held(local_t, held),
        tests=tests,
        weights=weights,
        reselect=reselect,
        replicates=draws.count,
        seed=draws.seed,
        alpha=alpha,
        correction=rule,
        trace_s=fit.trace_s,
        robust=robust,
        global_terms=whole.adjustments.held,
        is_global=held,
        approximate=isinstance(refit, QuickRefits),
        aic=float(gaussian_criterion("aic", int(fit.fitted.sum()), fit.rss, fit.trace_s)),
    )
