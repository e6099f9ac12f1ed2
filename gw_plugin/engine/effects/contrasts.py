"""Every number that is reported, as a difference between the model's own predictions.

A contrast is a line of weights on the coefficients: the model's columns at some rows, less those at others.
Its estimate and its error then come from the one set of coefficients and their one covariance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.blas import product
from ..runtime.parallel import checkpoint
from .fit import Fit
from .matrix import strips
from .terms import BETWEEN, VARIATIONS, Rows, Term

# Half of the step over which a slope is taken, in standard deviations of its predictor.
_STEP = 1e-4
_FEWEST_DEGREES = 3.0


def _difference(term: Term, rows: Rows, predictor: int) -> np.ndarray:
    """The change in a term's columns for one standard unit more of this predictor."""
    step = _STEP * (np.arange(rows.z.shape[1]) == predictor)
    return (term.columns(rows.with_z(rows.z + step)) - term.columns(rows.with_z(rows.z - step))) / (2 * _STEP)


@dataclass(frozen=True, eq=False)
class Contrasts:
    """On the scale of the link. `root` times its transpose is the covariance of the `coefficients`."""

    fit: Fit
    coefficients: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, fit: Fit, root: np.ndarray) -> Contrasts:
        sample, coefficients = fit.sample, fit.solution.coefficients * fit.sample.scale
        # The sample's first line goes back in. Within units it has a part between them too.
        coefficients[: len(sample.origin)] += sample.origin
        between = fit.terms.positions(fit.terms.of_kind(BETWEEN))
        coefficients[between] += sample.origin[1:][sample.changing]
        return cls(fit, coefficients, root * sample.scale)

    def estimate(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and standard errors of (any, width) contrasts."""
        errors = product(weights, self.root)
        return np.einsum("nw,w->n", weights, self.coefficients), np.sqrt(
            np.einsum("nr,nr->n", errors, errors)
        )

    def _differences(self, rows: Rows, predictor: int, *, varying: bool) -> list[tuple[int, np.ndarray]]:
        terms = self.fit.terms
        return [
            (start, _difference(term, rows, predictor))
            for term, start in zip(terms, terms.starts)
            if predictor in term.predictors and (term.kind in VARIATIONS) == varying
        ]

    @cached_property
    def average_slopes(self) -> np.ndarray:
        """(predictors, width), over the data's rows. A variation averages 0 there."""
        sample = self.fit.sample
        found = np.zeros((len(sample.slopes), self.fit.terms.width))
        for rows in map(sample.rows.take, strips(sample.count)):
            checkpoint()
            for predictor, weights in enumerate(found):
                for start, columns in self._differences(rows, predictor, varying=False):
                    weights[start : start + columns.shape[1]] += columns.sum(axis=0) / sample.count
        return found

    def variation(self, rows: Rows, predictor: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns by which a slope at these rows' places and times differs from its average, and the
        (rows, columns) weights on them.
        """
        parts = self._differences(rows, predictor, varying=True)
        columns = [start + np.arange(each.shape[1]) for start, each in parts]
        return np.concatenate([np.zeros(0, int), *columns]), np.hstack(
            [rows.z[:, :0], *(e for _, e in parts)]
        )

    def slopes(self, rows: Rows) -> np.ndarray:
        """(rows, predictors)."""
        found = np.tile(np.einsum("kw,w->k", self.average_slopes, self.coefficients), (len(rows), 1))
        for predictor, slope in enumerate(found.T):
            columns, weights = self.variation(rows, predictor)
            slope += np.einsum("nc,c->n", weights, self.coefficients[columns])
        return found

    def _typical(self, predictor: int, values: np.ndarray) -> Rows:
        """Rows in which this predictor takes these values, and the others their means."""
        rows = self.fit.sample.rows.take(np.zeros(len(values), int))
        return Rows(np.outer(values, np.arange(rows.z.shape[1]) == predictor), 0 * rows.means, rows.sites)

    def curve(self, predictor: int, values: np.ndarray, reference: float) -> np.ndarray:
        """The effect of these values of a predictor against the reference, on average over the map."""
        terms = self.fit.terms
        columns = terms.columns(self._typical(predictor, np.r_[reference, values]))
        return (columns[1:] - columns[0]) * np.repeat(~terms.of_kind(*VARIATIONS), terms.widths)

    def modified_slope(self, predictor: int, by: int, values: np.ndarray) -> np.ndarray:
        """A predictor's average slope where another has these values."""
        rows, found = (
            self._typical(by, np.r_[0, values]),
            np.tile(self.average_slopes[predictor], (len(values), 1)),
        )
        for start, columns in self._differences(rows, predictor, varying=False):
            found[:, start : start + columns.shape[1]] += columns[1:] - columns[0]
        return found

    def degrees_of_freedom(self, weights: np.ndarray) -> np.ndarray:
        """Satterthwaite's. They are few where an error rests on a variance that few groups have given, or on
        few events.
        """
        solution, sample = self.fit.solution, self.fit.sample
        errors = product(weights, solution.root)
        parts = (product(errors, solution.root.T) / solution.sizes) ** 2
        shares = np.add.reduceat(parts, solution.terms.starts, axis=1)[:, solution.free]
        shares /= np.sum(errors**2, axis=1, keepdims=True)
        of_terms = 2 * np.diag(solution.derivatives()[1]) + 1
        independent = sample.vecchia.units if sample.vecchia.is_panel else sample.count
        of_noise = max(min(independent - len(sample.slopes) - 1, self.fit.outcome.rarer), _FEWEST_DEGREES)
        return np.maximum(1 / (np.sum(shares**2 / of_terms, axis=1) + 1 / of_noise), _FEWEST_DEGREES)
