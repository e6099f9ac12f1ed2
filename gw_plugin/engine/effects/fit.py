"""The one fitter. It knows only the interfaces of terms, components and families.

A round takes three steps: the family's working response, the variances of the components, and those of the
terms. Rounds go on until none of them changes anything.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..covariance.components import NOISE, Component
from ..covariance.estimation import Estimator
from ..covariance.model import Covariance
from ..covariance.scoring import CONVERGED
from ..covariance.vecchia import gather
from ..covariance.whitening import Whitening
from ..families.family import FitSize, LikelihoodFamily
from ..fitting.working import Outcome, pilot
from ..linalg.blas import product
from ..linalg.moments import with_ones
from ..runtime.parallel import Runner
from .matrix import Matrix, gram_of
from .propagation import Normal, improved_family, posterior_of, working_response
from .sample import Sample
from .solution import Solution, affordable, first_variances
from .terms import Terms

MOST_ROUNDS = 100
# The working response has settled when it misses the rows' posterior means by this many of their standard
# deviations, as a root mean square: while the variances still move, and in the end.
_NEAR, _SETTLED = 0.02, 0.001
# All the rows are updated at once, so each takes only this share of its step. The share has halved after
# so many rounds, which ends any swinging between two states.
_DAMPING, _HALVED_AFTER = 0.8, 30
# A row that alone sets a coefficient cannot be predicted from the others; it keeps this share of precision.
_LEAST_PRECISION = 1e-3


@dataclass(eq=False)
class Fit:
    """Rows are in the sample's sequence. The `response` is the working one, less the sample's first line and
    in its units. The `outcome` has the family with its own parameters as they were estimated.
    """

    sample: Sample
    outcome: Outcome
    matrix: Matrix
    response: np.ndarray
    covariance: Covariance
    whitening: Whitening
    solution: Solution
    runner: Runner
    converged: bool = True

    @property
    def terms(self) -> Terms:
        return self.matrix.terms

    def part(self, chosen: np.ndarray) -> np.ndarray:
        """What these terms add to each row's linear predictor."""
        coefficients = self.solution.coefficients * np.repeat(chosen, self.terms.widths)
        return self.matrix.times(coefficients[:, None], self.runner)[:, 0]

    @cached_property
    def white_residuals(self) -> np.ndarray:
        return self.whitening.apply((self.response - self.part(self.solution.present))[:, None])[:, 0]

    @cached_property
    def _uncertainty(self) -> tuple[np.ndarray, np.ndarray]:
        """What not knowing the coefficients takes from each whitened row, and from each precision."""
        root = affordable(self.solution.root, self.sample.count)
        white = self.whitening.apply(self.matrix.times(root, self.runner))
        taken = self.whitening.transposed @ white
        return np.einsum("nr,nr->n", white, white), np.einsum("nr,nr->n", taken, taken)

    @property
    def leverage(self) -> np.ndarray:
        """Of the whitened rows."""
        return self._uncertainty[0]

    @cached_property
    def left_out(self) -> Normal:
        """Each row's response as it is predicted from all the others, with the variance of that error."""
        known, noise = self.whitening.precision, self.covariance.known
        signal = np.maximum(1 / known - noise, _LEAST_PRECISION * self.covariance.variances.sum())
        signal = np.where(noise > 0, signal, 1 / known)
        taken = np.minimum(self._uncertainty[1] / known, 1 - _LEAST_PRECISION)
        variance = signal + taken / (1 - taken) / known
        errors = self.whitening.transposed @ self.white_residuals * (variance + noise)
        return Normal(self.response - errors, variance)

    @cached_property
    def usual_doubt(self) -> float:
        """The variance that not knowing the coefficients adds to a working response's fitted value, on
        average over the information that the rows hold.
        """
        known = self.covariance.known
        return float(np.sum(known * self._uncertainty[1]) / np.sum(1 / known)) if known.all() else 0.0

    def in_own_units(self, eta: Normal) -> Normal:
        """As a linear predictor, with the sample's first line and scale."""
        sample = self.sample
        return Normal(sample.line(sample.rows.z) + sample.scale * eta.mean, sample.scale**2 * eta.variance)

    @cached_property
    def prior(self) -> Normal:
        """Of each row's linear predictor, from all the other rows."""
        return self.in_own_units(self.left_out)

    @property
    def working(self) -> Normal:
        """The normal likelihood that stands for each row's own."""
        return self.in_own_units(Normal(self.response, self.covariance.known))

    def second_moments(self, members: np.ndarray) -> np.ndarray:
        """(blocks, members, any): the residuals and the fit's uncertainty, whose products are the errors'."""
        lines, numbers = self.matrix.among(members)
        table = gather(
            product(lines, np.column_stack([-self.solution.coefficients, self.solution.root])), numbers
        )
        table[:, :, 0] += gather(self.response, members)
        return table


class Fitter:
    def __init__(self, sample: Sample, components: tuple[Component, ...], runner: Runner) -> None:
        self._sample, self._runner = sample, runner.quiet()
        self._line, self._is_linear = sample.line(sample.rows.z), sample.outcome.family.linear
        is_noise = np.array([each.role == NOISE for each in components])
        first = np.where(is_noise & self._is_linear, 0.5, 0.4 / len(components))
        self._first = Covariance(sample.rows.sites, components, first, np.zeros(sample.count))
        self._estimator = Estimator(sample.vecchia, self._first, runner)

    @property
    def family_parameters(self) -> int:
        return 0 if self._is_linear else len(self._sample.outcome.likelihood.parameters)

    def _solved(
        self,
        outcome: Outcome,
        matrix: Matrix,
        response: np.ndarray,
        covariance: Covariance,
        variances: np.ndarray,
        whitening: Whitening | None = None,
    ) -> Fit:
        whitening = whitening or self._estimator.whitening(covariance)
        gram = gram_of(self._sample.vecchia, matrix, whitening, response, self._runner)
        solution = Solution(matrix.terms, gram, variances)
        return Fit(self._sample, outcome, matrix, response, covariance, whitening, solution, self._runner)

    def start(
        self,
        terms: Terms,
        variances: np.ndarray | None = None,
        of_components: np.ndarray | None = None,
        of_family: np.ndarray | None = None,
    ) -> Fit:
        """From one regression for the whole map, at these variances and parameters or at first guesses."""
        sample, outcome, family = self._sample, self._sample.outcome, self._sample.outcome.family
        covariance = self._first if of_components is None else self._first.at(of_components)
        response = (outcome.y[0] - self._line) / sample.scale
        if isinstance(family, LikelihoodFamily):
            x = with_ones(sample.rows.z)
            eta = pilot(outcome, x, 1)
            family = family.refitted(outcome.y, eta, outcome.weight, FitSize(np.ones(1), x.shape[1], 1))
            family = family.with_parameters(family.parameters if of_family is None else of_family)
            outcome = replace(outcome, family=family)
            prior = Normal(eta, np.full(len(eta), sample.scale**2))
            response, covariance = self._taking(
                working_response(prior, posterior_of(outcome, prior, eta)), covariance
            )
        variances = first_variances(terms) if variances is None else variances
        return self._solved(outcome, Matrix(terms, sample.rows), response, covariance, variances)

    def with_terms(self, fit: Fit, terms: Terms, variances: np.ndarray) -> Fit:
        matrix = Matrix(terms, self._sample.rows)
        return self._solved(fit.outcome, matrix, fit.response, fit.covariance, variances, fit.whitening)

    def _linearised(self, fit: Fit, outcome: Outcome, rounds: int) -> tuple[np.ndarray, Covariance, float]:
        """The next working response and its covariance; and by how much the last one missed."""
        if self._is_linear:
            return fit.response, fit.covariance, 0.0
        prior, last = fit.prior, fit.working
        guess = prior.times(last)
        posterior = posterior_of(outcome, prior, guess.mean)
        working = last.towards(working_response(prior, posterior), _DAMPING / (1 + rounds / _HALVED_AFTER))
        missed = math.sqrt(np.mean((posterior.mean - guess.mean) ** 2 / posterior.variance))
        return *self._taking(working, fit.covariance), missed

    def _taking(self, working: Normal, covariance: Covariance) -> tuple[np.ndarray, Covariance]:
        """A working response in the fit's units, and the covariance with its noise."""
        scale = self._sample.scale
        return (working.mean - self._line) / scale, replace(covariance, known=working.variance / scale**2)

    def estimated(self, fit: Fit) -> Fit:
        """With the variances and the family's parameters that maximise the restricted likelihood."""
        fit = replace(fit, solution=fit.solution.climbed()[0])
        for rounds in range(MOST_ROUNDS):
            outcome, gain = fit.outcome, 0.0
            if not self._is_linear:
                outcome, gain = improved_family(outcome, fit.prior, fit.prior.times(fit.working).mean)
            response, covariance, missed = self._linearised(fit, outcome, rounds)
            moments = replace(fit, response=response).second_moments
            covariance, whitening, of_components = self._estimator.improved(covariance, moments)
            if self._is_linear and not of_components:
                return fit
            fit = self._solved(outcome, fit.matrix, response, covariance, fit.solution.variances, whitening)
            solution, of_terms = fit.solution.climbed()
            fit = replace(fit, solution=solution)
            if gain + of_components + of_terms < 3 * CONVERGED and missed < _NEAR:
                return fit
        return replace(fit, converged=False)

    def settled(self, fit: Fit) -> Fit:
        """With the working response that belongs to its variances."""
        for rounds in range(MOST_ROUNDS):
            response, covariance, missed = self._linearised(fit, fit.outcome, rounds)
            if missed < _SETTLED:
                return fit
            fit = self._solved(fit.outcome, fit.matrix, response, covariance, fit.solution.variances)
        return replace(fit, converged=False)
