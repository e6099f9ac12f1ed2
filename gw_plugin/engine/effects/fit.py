"""Fits the model: the covariance of the errors and the variances of the blocks, in turns."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..covariance import model as c
from ..covariance.estimation import Table, first_estimate, improve, tempered
from ..covariance.groups import Groups
from ..covariance.model import Covariance, Layout
from ..covariance.sites import Sites
from ..covariance.unevenness import Features
from ..covariance.whitening import Whitening
from ..fitting.working import Outcome, pilot
from ..linalg.blas import cross_products, inverse_of, product
from ..runtime.parallel import Runner
from .shrinkage import Solution, System, first_variances, lifts, shrink
from .terms import LEVELS, VARIATIONS, Rows, Terms

# Past this many standard deviations, an error counts as if it were just that large (Huber 1964).
_WILD = 1.5
# A surface that gains this much log-likelihood is far past what chance gives.
_BEYOND_DOUBT = 12.0
# Measurements take two rounds. A likelihood family goes on until its linear predictor has settled.
_FEWEST_ROUNDS = 2
_MOST_ROUNDS = 6
# As a root mean square of the change in a round.
_SETTLED = 0.1
_LONGEST_STEP = 1.5
# If it still changes by this much in the last round, the fit is running away.
_ADRIFT = 0.5
# The uncertainty of the curves and surfaces enters the likelihood of the errors as this many draws.
_UNCERTAINTY_DRAWS = 16
# Residuals this small, beside the response, are rounding.
_EXACT = 1e-7
# A row that alone sets a coefficient cannot be predicted from the others; it keeps this share of precision.
_LEAST_PRECISION = 1e-3
_GROUPS_PER_TASK = (16, 64)


class Inestimable(Exception):
    """The model cannot be fitted. The message is a clause that says why."""


def tasks(groups: Groups) -> list[slice]:
    """Runs of groups. They depend on the data alone, so threads cannot change a result."""
    total = len(groups.members)
    size = int(np.clip(total // 8, *_GROUPS_PER_TASK))
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


@dataclass(frozen=True, eq=False)
class Baseline:
    """A first straight line, `coefficients`. The model proper is of what that leaves, in units of `scale`.

    The known weights are in units of `weight_unit`, which makes their geometric mean 1.
    `features` are those of the unevenness, if it is estimated.
    """

    coefficients: np.ndarray
    scale: float
    weight_unit: float
    features: Features | None

    @classmethod
    def of(
        cls, fixed: np.ndarray, values: np.ndarray, weight: np.ndarray, scale: float, sites: Sites
    ) -> Baseline:
        weighted = fixed.T * weight
        coefficients = inverse_of(product(weighted, fixed)) @ np.einsum("fn,n->f", weighted, values)
        line = np.einsum("nf,f->n", fixed, coefficients)
        if not np.std(values - line) > _EXACT * values.std():
            raise Inestimable("one line for the whole map is a perfect fit, which leaves no errors to model")
        features = Features(cls._variables(fixed, line / scale), sites.points)
        return cls(coefficients, scale, float(np.exp(np.log(weight).mean())), features)

    @staticmethod
    def _variables(fixed: np.ndarray, line: np.ndarray) -> np.ndarray:
        """What the size of the errors may follow. Beside one predictor, the line adds nothing."""
        return np.column_stack([fixed[:, 1:], line]) if fixed.shape[1] > 2 else fixed[:, 1:]

    def line(self, plain: np.ndarray) -> np.ndarray:
        return np.einsum("nf,f->n", plain[:, : len(self.coefficients)], self.coefficients)

    def layout(self, plain: np.ndarray, sites: Sites, weight: np.ndarray) -> Layout:
        if self.features is None:
            return Layout(sites, weight / self.weight_unit, plain[:, :0])
        variables = self._variables(plain[:, : len(self.coefficients)], self.line(plain) / self.scale)
        return Layout(sites, weight / self.weight_unit, self.features.at(variables, sites.points))


@dataclass(frozen=True, eq=False)
class Weighting:
    """`covariance` describes the errors, and `allowance` is each row's factor for having estimated it.

    The rows are whitened by the `working` covariance, which has room for wild errors and may be less uneven.
    """

    covariance: Covariance
    allowance: np.ndarray
    working: Covariance
    whitening: Whitening

    @classmethod
    def of(
        cls, groups: Groups, estimate: Covariance, kurtosis: float, excess: np.ndarray, runner: Runner
    ) -> Weighting:
        covariance, allowance = tempered(estimate, kurtosis)
        working = replace(covariance, excess=excess)
        return cls(covariance, allowance, working, Whitening.of(groups, working, runner))

    def milder(self, groups: Groups, power: float, excess: np.ndarray, runner: Runner) -> Weighting:
        """With this power of the unevenness."""
        theta = self.covariance.theta.copy()
        theta[c.UNEVENNESS] *= power
        working = Covariance(self.covariance.layout, theta, excess * np.exp((power - 1) * self.covariance.h))
        return replace(self, working=working, whitening=Whitening.of(groups, working, runner))

    @property
    def unevenness_left(self) -> np.ndarray:
        return np.exp(self.covariance.h - self.working.h)


def _gram(task: slice, terms: Terms, rows: Rows, whitening: Whitening, response: np.ndarray) -> np.ndarray:
    white = terms.whitened(rows, whitening, task)
    return cross_products(np.hstack([white, whitening.of_groups(task, response[:, None])]))


def system_of(
    groups: Groups, terms: Terms, rows: Rows, whitening: Whitening, response: np.ndarray, runner: Runner
) -> System:
    gram = np.zeros((terms.width + 1, terms.width + 1))
    for part in runner.map(_gram, tasks(groups), terms, rows, whitening, response):
        gram += part
    return System(terms, gram, groups.count)


@dataclass(frozen=True, eq=False)
class Fit:
    """Rows are in the sequence of the `groups`, and values in the units of the `baseline`."""

    groups: Groups
    rows: Rows
    baseline: Baseline
    response: np.ndarray
    weighting: Weighting
    solution: Solution
    settled: bool = True

    @property
    def terms(self) -> Terms:
        return self.solution.system.terms

    def part(self, columns: np.ndarray) -> np.ndarray:
        """What these columns add to each row's mean."""
        coefficients = np.zeros((self.terms.width, 1))
        coefficients[columns, 0] = self.solution.coefficients[columns]
        return self.terms.times(self.rows, coefficients)[:, 0]

    @property
    def shocks(self) -> np.ndarray:
        """The level of each row's period."""
        levels = self.terms.levels
        return self.part(self.terms.columns(LEVELS, 0)[len(levels.between) if levels else 0 :])

    @cached_property
    def errors(self) -> np.ndarray:
        return self.response - self.part(self.solution.active)

    @cached_property
    def white_errors(self) -> np.ndarray:
        return self.weighting.whitening.apply(self.errors[:, None])[:, 0]

    @cached_property
    def _uncertainty(self) -> tuple[np.ndarray, np.ndarray]:
        """What not knowing the coefficients takes from each whitened row, and from each precision."""
        whitening = self.weighting.whitening
        white = whitening.apply(self.terms.times(self.rows, self.solution.affordable_root))
        return np.sum(white**2, axis=1), np.sum((whitening.transposed @ white) ** 2, axis=1)

    @property
    def leverage(self) -> np.ndarray:
        """Of the whitened rows."""
        return self._uncertainty[0]

    @property
    def precision(self) -> np.ndarray:
        """Of each row given all the others."""
        known = self.weighting.whitening.precision
        return np.maximum(known - self._uncertainty[1], _LEAST_PRECISION * known)

    @cached_property
    def surprises(self) -> np.ndarray:
        """Each row's error when it is predicted from all the others."""
        return self.weighting.whitening.transposed @ self.white_errors / self.precision

    @property
    def surprise_variance(self) -> np.ndarray:
        """What the working covariance expects of those, for a row whose error is not known to be wild."""
        return np.maximum(
            1 / self.precision - self.weighting.working.excess, _LEAST_PRECISION / self.precision
        )

    @cached_property
    def standardised(self) -> np.ndarray:
        """The surprises over their standard deviations, with a mean square of 1."""
        ratios = self.surprises / np.sqrt(self.surprise_variance * self.weighting.unevenness_left)
        return ratios / np.sqrt(np.mean(ratios**2))

    def linear_predictor(self, left: np.ndarray | float) -> np.ndarray:
        """In the working response's own units: the one that has so much `left` of each row's response."""
        return self.baseline.line(self.rows.plain) + self.baseline.scale * (self.response - left)

    @property
    def influence(self) -> np.ndarray:
        """Each row's share in its own fitted value, with the kriged error."""
        return np.clip(1 - self.precision * self.weighting.working.noise, 0, 1)

    @property
    def kurtosis(self) -> float:
        return float(np.mean(self.standardised**4))

    def without_doubtful_variation(self) -> Fit:
        """Only the slopes whose variation is beyond doubt keep it."""
        solution, variances = self.solution, self.solution.variances.copy()
        for kind, term in itertools.product(VARIATIONS, range(1, self.terms.fixed)):
            own = self.terms.of(kind, term) & solution.present
            if own.any():
                gain = solution.likelihood - Solution(solution.system, solution.variances * ~own).likelihood
                variances[own] *= gain > _BEYOND_DOUBT
        return replace(self, solution=Solution(solution.system, variances))

    def excess(self) -> np.ndarray:
        """The further variance that gives each wild row Huber's weight."""
        sizes = np.abs(self.standardised)
        sizes /= sizes.mean() * math.sqrt(math.pi / 2)
        return self.surprise_variance * np.maximum(sizes / _WILD - 1, 0)

    def table(self, response: np.ndarray) -> Table:
        """What the fit leaves of a response, with its uncertainty, for estimating the covariance."""
        solution, unshrunk = self.solution, self.terms.unshrunk
        draws = self.terms.times(
            self.rows, solution.sketch(_UNCERTAINTY_DRAWS) * math.sqrt(solution.dispersion)
        )
        errors = self.errors + response - self.response
        return Table(np.column_stack([self.rows.plain[:, unshrunk], errors, draws]), len(unshrunk))


def fit_model(groups: Groups, terms: Terms, rows: Rows, outcome: Outcome, runner: Runner) -> Fit:
    """With every block that the data ask for.

    A likelihood family is linearised at each row's prediction from the other rows. At its fitted value, as is
    usual, a row's weight would depend on its own outcome, and the tests would not hold their level.
    """
    eta = pilot(outcome, rows.plain, terms.fixed)
    values, weight = outcome.linearised(eta)
    fixed, linear = rows.plain[:, : terms.fixed], outcome.family.linear
    scale = float(np.sqrt(np.average((values - eta) ** 2, weights=weight)))
    baseline = Baseline.of(fixed, values, weight, scale, groups.sites)
    if not linear:
        # The family says how the variance changes. An estimate would take a run of zeros for great precision.
        baseline = replace(baseline, features=None)
    layout, line = baseline.layout(fixed, groups.sites, weight), baseline.line(fixed)
    if outcome.family.has_known_variance:
        layout = replace(layout, least_noise=1 / (scale**2 * baseline.weight_unit))
    if terms.levels:
        layout = replace(layout, has_shocks=terms.levels.has_shocks)
    table = Table(
        np.column_stack([rows.plain[:, terms.unshrunk], (values - eta) / scale]), len(terms.unshrunk)
    )
    estimate = first_estimate(groups, layout, table, runner)
    variances, offered = first_variances(terms), np.ones(len(terms.blocks), bool)
    excess, kurtosis, moved = np.zeros(groups.count), 3.0, 0.0
    for done in range(1, _MOST_ROUNDS + 1):
        runner.progress.update(1 - 0.75 * 0.4 ** (done - 1))
        weighting = Weighting.of(groups, estimate, kurtosis, excess, runner)
        response = (values - line) / scale
        system = system_of(groups, terms, rows, weighting.whitening, response, runner.quiet())
        solution = shrink(system, variances, offered, lifts(terms))
        fit = Fit(groups, rows, baseline, response, weighting, solution)
        if linear and done == _FEWEST_ROUNDS:
            break
        # Weights that followed a chance surface would favour the rows that agree with it.
        plain = fit.without_doubtful_variation()
        if linear:
            excess, kurtosis = plain.excess(), plain.kurtosis
        else:  # rare events are large errors too, and giving them less weight would bias the rate
            step = np.clip(plain.linear_predictor(plain.surprises) - eta, -_LONGEST_STEP, _LONGEST_STEP)
            eta, moved = eta + step, math.sqrt(np.average(step**2, weights=weight))
            values, weight = outcome.linearised(eta)
        if done == _MOST_ROUNDS or (done >= _FEWEST_ROUNDS and moved < _SETTLED):
            break
        start = Covariance(replace(layout, weight=weight / baseline.weight_unit), estimate.theta)
        estimate = improve(groups, start, fit.table((values - line) / scale), runner)
        variances = solution.variances
    return replace(fit, settled=moved < _ADRIFT)
