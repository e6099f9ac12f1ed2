"""Geographically weighted bivariate logistic regression (Fathurahman and others 2019)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...base import checks
from ...base.errors import InputError
from ...base.options import CriterionName, KernelName, ModelCorrection, SparseRule
from ...data.design import require_rows
from ...data.problem import Problem, Window
from ...data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED
from ...data.responses import BinaryCoding
from ...families.bivariate import Bivariate
from ...families.family import Response
from ...families.likelihood import LARGEST_ETA
from ...families.logistic import FAMILY as LOGISTIC, area_under_curve
from ...fitting.adjustments import Adjustments
from ...fitting.glm.fisher import LikelihoodData
from ...fitting.glm.maximising import maximise_locally
from ...fitting.side_by_side import LikelihoodRows, RowFit, SideBySide, compare_fits
from ...inference.bivariate_tests import PublishedTests, calibrated_tests, published_tests
from ...inference.corrections import FROM_P_VALUES, JointTests, signed_significance
from ...inference.repeats import within_and_between
from ...inference.tails import two_sided_p
from ...results import Column, LocalResult, local_fields, term_columns, window_columns
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from ...search.criteria import CRITERIA

Variance = Literal["sandwich", "information"]
_CELLS = {
    "p11": "both events",
    "p10": "only the first event",
    "p01": "only the second event",
    "p00": "neither event",
}


@dataclass(frozen=True, eq=False, repr=False)
class BivariateFit:
    """Coefficient arrays end in (3, p): logit y1, logit y2 and ln ψ. Those that a constant ψ lacks are NaN.

    `cells` is (n, 4): p11, p10, p01 and p00. `enp` is Σ tr(I⁻¹J).
    """

    coefficients: np.ndarray
    standard_errors: np.ndarray
    z_values: np.ndarray
    p_values: np.ndarray
    cells: np.ndarray
    odds_ratio: np.ndarray
    log_likelihood: float
    enp: float
    aicc: float
    deviance_explained: float
    auc: tuple[float, float]
    by_row: RowFit


@dataclass(frozen=True, eq=False, repr=False)
class BivariateResult(BivariateFit, PublishedTests, LocalResult):
    """`vuong_p` and `g2_chi2_p` are as published, and reject too often. `similarity_p` and `g2_p`
    test the same hypotheses by bootstrap; they are NaN if no replicates were asked for."""

    terms: tuple[str, ...]
    responses: tuple[BinaryCoding, BinaryCoding]
    contingency: np.ndarray
    global_fit: BivariateFit
    significant: np.ndarray
    adjusted_alpha: float
    similarity_p: float
    g2_p: float
    constant_odds_ratio: bool
    variance: str
    replicates: int
    seed: int
    alpha: float
    correction: str
    adjustments: Adjustments

    @property
    def global_terms(self) -> tuple[str, ...]:
        """The predictors with one effect for the whole map, whether asked for or too sparse to be local."""
        return self.adjustments.held

    @property
    def beside_global(self) -> SideBySide:
        """The criteria of this fit and of `global_fit`, in a form that can be compared."""
        return compare_fits(self.by_row, self.global_fit.by_row)

    @property
    def probabilities(self) -> np.ndarray:
        """(n, 2): the chance of each event."""
        return self.cells[:, :1] + self.cells[:, 1:3]

    def equations(self) -> list[tuple[str, tuple[str, ...]]]:
        """What each linear predictor describes, and its terms."""
        first, second = self.responses
        return [
            (first.name, self.terms),
            (second.name, self.terms),
            ("log odds ratio", self.terms[: 1 if self.constant_odds_ratio else None]),
        ]

    def summary_lines(self) -> list[str]:
        own, whole = self.beside_global.criteria
        return [
            f"GW bivariate logistic regression of {self.responses[0].name} and "
            f"{self.responses[1].name}: {self.describe_kernel()}",
            f"AICc {own.aicc:.2f} (global {whole.aicc:.2f})",
            f"Similarity: p = {self.similarity_p:.3g} (Vuong "
            f"{self.vuong:.2f}, classic p = {self.vuong_p:.3g})",
            f"Simultaneous: p = {self.g2_p:.3g} (G² {self.g2:.1f} on "
            f"{self.g2_df:.1f}, classic p = {self.g2_chi2_p:.3g})",
        ]

    def columns(self) -> list[Column]:
        kinds = (
            ("b", "Coefficient", self.coefficients),
            ("se", "Standard error", self.standard_errors),
            ("z", "z statistic", self.z_values),
            ("p", "Uncorrected p-value", self.p_values),
            ("sig", "Significant after correction", self.significant),
        )
        columns = [
            column
            for prefix, label, values in kinds
            for index, (name, terms) in enumerate(self.equations())
            for column in term_columns(
                f"{prefix}{index + 1}",
                f"{label} for {name}",
                terms,
                values[:, index],
                integer=prefix == "sig",
            )
        ]
        for index, coding in enumerate(self.responses):
            columns.append(
                Column(
                    f"prob{index + 1}",
                    (),
                    f"Probability that {coding.name} is {coding.event}",
                    self.probabilities[:, index],
                )
            )
        columns += [
            Column(name, (), f"Probability of {cell}", values)
            for (name, cell), values in zip(_CELLS.items(), self.cells.T)
        ]
        columns.append(Column("odds_ratio", (), "Odds ratio between the outcomes", self.odds_ratio))
        return [*columns, *window_columns(self.window), *self.adjustments.columns()]


def _describe(
    data: LikelihoodData, coefficients: np.ndarray, errors: np.ndarray, eta: np.ndarray, influence: np.ndarray
) -> BivariateFit:
    def by_equation(values: np.ndarray) -> np.ndarray:
        padding = np.full((*values.shape[:-1], 3 * data.design.size - data.size), np.nan)
        return np.concatenate([values, padding], axis=-1).reshape(*values.shape[:-1], 3, -1)

    fitted = np.isfinite(eta[0])
    deviance = float(data.likelihood.deviance(eta, data.y)[fitted].sum())
    seen = data.likelihood.outcomes(data.y[:, fitted]).sum(axis=1)
    null_deviance = -2 * special.xlogy(seen, seen / seen.sum()).sum()
    z_values = by_equation(coefficients / errors)
    # This model leaves no row out in its final fit.
    unknown = np.full(eta.shape, np.nan)
    by_row = LikelihoodRows(
        data.design.sample_weight, influence, unknown[0], data.likelihood, data.y, eta, unknown
    )
    return BivariateFit(
        by_equation(coefficients),
        by_equation(errors),
        z_values,
        two_sided_p(z_values),
        Bivariate.cells(eta).T,
        np.exp(np.minimum(eta[2], LARGEST_ETA)),
        -deviance / 2,
        float(np.nansum(influence)),
        compare_fits(by_row).criteria[0].aicc,
        float(1 - deviance / null_deviance) if null_deviance else math.nan,
        (area_under_curve(data.y[0], eta[0]), area_under_curve(data.y[1], eta[1])),
        by_row,
    )


def bivariate_logistic(
    coords: ArrayLike,
    X: ArrayLike | None,
    y1: ArrayLike,
    y2: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    response_names: Sequence[str | None] = (None, None),
    events: Sequence[Any] = (None, None),
    categorical: Mapping[str, ArrayLike] | None = None,
    constant_odds_ratio: bool = False,
    variance: Variance = "sandwich",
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
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BivariateResult:
    """Model two binary outcomes and their association around every row.

    Parameters
    ----------
    coords : (n, 2) array
        x and y, or longitude and latitude if `geographic`.
    X : (n, k) array or data frame
        The numeric predictors, without an intercept. None if there are only categorical ones.
    y1 : (n,) array
        The first outcome: any two labels.
    y2 : (n,) array
        The second.
    names
        Names of the k columns; by default a data frame's own, or x1, x2 and so on.
    response_names
        Their names; by default the series' own, or y1 and y2.
    events
        The value of each that counts as the event.
    categorical
        Further (n,) columns by name, each coded as dummies against its most frequent level.
    constant_odds_ratio
        Whether to keep predictors out of the odds ratio, which still varies by place.
    variance
        The sandwich estimate, or the paper's inverse information.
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
        How many data sets to simulate for each of two tests; 0 skips them.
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
    BivariateResult
        `coefficients` and their tests are (n, 3, p): logit y1, logit y2 and the log odds ratio.

    Examples
    --------
    >>> import gw_plugin as gw
    >>> data = gw.simulate(scenario="two_binary_outcomes", count=400)
    >>> fit = gw.bivariate_logistic(data.coords, data.X, data.y, data.y2, bandwidth=300, replicates=99)
    >>> fit.coefficients.shape, fit.similarity_p
    ((400, 3, 3), 0.01)
    """
    runner = Runner.create(threads, executor, progress)
    constant_odds_ratio = checks.switch(constant_odds_ratio, "constant_odds_ratio")
    criterion, variance = (
        checks.choice(criterion, CRITERIA, "criterion"),
        checks.choice(variance, get_args(Variance), "variance"),
    )
    rule, alpha = checks.choice(correction, FROM_P_VALUES, "correction"), checks.level(alpha)
    window = Window(kernel, adaptive, bandwidth, min_bandwidth, max_bandwidth, geographic, sparse)
    problem = Problem.regression(coords, X, names, categorical, window, runner, ties=[X, y1, y2])
    problem = problem.holding(global_terms)
    draws = problem.replicates(replicates, seed, 2) if replicates else None
    design, count = problem.design, problem.count
    first = BinaryCoding.learn(y1, checks.name_of(y1, response_names[0], "y1"), count, events[0])
    second = BinaryCoding.learn(y2, checks.name_of(y2, response_names[1], "y2"), count, events[1])
    for coding in (first, second):
        runner.progress.say(str(coding))
    y = np.array([first.encode(y1, count), second.encode(y2, count)])
    data = LikelihoodData(
        design, Bivariate(), y, (design.size, design.size, 1 if constant_odds_ratio else design.size)
    )
    require_rows(count, data.size + 3, f"a model with {data.size} coefficients")
    contingency = data.likelihood.outcomes(y).sum(axis=1).astype(int)
    if (empty := checks.first(contingency == 0)) is not None:
        cell = list(_CELLS.values())[empty]
        raise InputError(
            f"No row at all has {cell} of '{first.name}' and '{second.name}', so their odds ratio is zero or "
            "infinite everywhere. Model each outcome on its own with logistic GWR."
        )
    share = 0.8 if draws else 1.0
    fit = maximise_locally(problem.part(0, share), data, criterion, leave_out=False)
    errors = np.sqrt(fit.sandwich_variances if variance == "sandwich" else fit.information_variances)
    local = _describe(data, fit.coefficients, errors, fit.eta.T, fit.influence)
    shares = np.full(count, data.size / count)
    whole = _describe(data, fit.whole.coefficients, fit.whole.standard_errors, fit.whole.eta, shares)
    # The corrections count parameters as GWR does, by the analogue of 2 tr S - tr S'S.
    tests = JointTests(local.p_values, alpha, 2 * local.enp - float(np.nansum(fit.hat_norm2)), data.size)
    critical = tests.critical_p(rule)
    calibrated = calibrated_tests(problem.part(share, 1), fit, draws) if draws else (math.nan, math.nan)
    outcomes = (
        Response(LOGISTIC, each.name, np.array([own, np.ones(count)]))
        for each, own in zip((first, second), y)
    )
    mixing = [line for each in outcomes for line in within_and_between(problem.space, design, each)]
    return BivariateResult(
        **local_fields(
            fit.hoods,
            fit.bandwidth,
            fit.search,
            data.status(fit.failed),
            leading=[*mixing[:1], *first.warnings, *second.warnings, *fit.adjustments.warnings()],
        ),
        **vars(local),
        **vars(published_tests(fit, runner.quiet())),
        similarity_p=calibrated[0],
        g2_p=calibrated[1],
        terms=design.terms,
        responses=(first, second),
        contingency=contingency.reshape(2, 2),
        global_fit=replace(whole, enp=data.size),
        significant=signed_significance(local.z_values, local.p_values, critical),
        adjusted_alpha=critical,
        constant_odds_ratio=constant_odds_ratio,
        variance=variance,
        replicates=draws.count if draws else 0,
        seed=seed,
        alpha=alpha,
        correction=rule,
        adjustments=fit.adjustments,
    )
