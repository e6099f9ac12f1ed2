"""Simulated responses in which one slope is absent, and all else is as the error model has it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.blas import product
from ...runtime.parallel import Runner, checkpoint
from . import covariance as c
from .covariance import Covariance, Patch
from .error_model import ErrorModel
from .groups import GIVEN, OWN, batches, cholesky

# Lets rows that share a place, or lie very close in a smooth field, be factored.
_JITTER = 1e-7
# Rows worked on at once, so that no further copy of the draws is made.
_STRIP = 2048


def _field(position: int, covariance: Covariance, count: int, seed: tuple[int, ...]) -> np.ndarray:
    """(n, count) draws of variance 1, with the correlation whose range is at this position."""
    groups = covariance.layout.groups
    shape = (len(groups.members) * OWN + 1, count)
    values = np.random.default_rng([*seed, position]).standard_normal(shape, dtype=np.float32)
    first = 0
    for members in batches(groups.members):
        checkpoint()
        correlation = Patch(groups, members).correlation(covariance, position)
        np.einsum("gii->gi", correlation)[...] += _JITTER
        factor, inverse = cholesky(correlation)
        own = factor[:, GIVEN:, GIVEN:]
        given = product(-own, inverse[:, GIVEN:, :GIVEN])
        for rows, weights in zip(members, np.concatenate([given, own], axis=2).astype(np.float32)):
            values[first : first + OWN] = product(weights, values.take(rows, axis=0))
            first += OWN
    return values[: groups.count]


def _in_time(covariance: Covariance, count: int, random: np.random.Generator) -> np.ndarray:
    """(n, count) draws of variance 1 that depend on time alone. Each moment follows from the one before."""
    moments, moment = np.unique(covariance.layout.groups.times, return_inverse=True)
    values = random.standard_normal((len(moments), count), dtype=np.float32)
    kept = np.exp(-np.diff(moments) / covariance.range_of(c.TIME_RANGE))
    values[1:] *= _single(np.sqrt(1 - kept**2))[:, None]
    for index, share in enumerate(kept.tolist()):
        checkpoint()
        values[index + 1] += share * values[index]
    return values[moment]


@dataclass(frozen=True, eq=False)
class NullDraws:
    """`total` is (n, count), and holds every slope's variation and bends as well as the errors.

    Slope j's variation is `loadings[:, j]` times `smooth` with its columns shifted by j + 1, so one
    field serves for all. Its bends are `curves[:, j]` times `amounts[j]`; a last curve is nobody's own.
    `variance` is each row's, of the errors alone.
    """

    total: np.ndarray
    smooth: np.ndarray
    loadings: np.ndarray
    curves: np.ndarray
    amounts: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, model: ErrorModel, count: int, seed: tuple[int, ...], runner: Runner) -> NullDraws:
        """Without bends, which the global fit takes out of the verdicts' statistics anyway."""
        covariance, groups = model.covariance, model.groups
        layout, theta = covariance.layout, covariance.theta
        sizes = {c.MAP_RANGE: theta[c.MAP], c.SPACED_RANGE: theta[c.SPACED]}
        wanted = [position for position, size in sizes.items() if size]
        wanted += [c.SMOOTH_RANGE] if covariance.kappa.any() else []
        fields = dict(zip(wanted, runner.map(_field, wanted, covariance, count, seed)))
        smooth = fields.pop(c.SMOOTH_RANGE, np.zeros((groups.count, 0), np.float32))

        random = np.random.default_rng([*seed, c.NOISE])
        total = random.standard_normal((groups.count, count), dtype=np.float32)
        total *= _single(np.sqrt(covariance.own_variance * model.inflation))[:, None]
        if theta[c.PLACE] and groups.places < groups.count:
            sizes[c.PLACE] = theta[c.PLACE]
            fields[c.PLACE] = random.standard_normal((groups.places, count), dtype=np.float32)[groups.place]
            fields[c.PLACE][groups.alone] = 0
        if theta[c.TIME]:
            sizes[c.TIME], fields[c.TIME] = theta[c.TIME], _in_time(covariance, count, random)
        while fields:
            position, field = fields.popitem()
            total += field * _single(np.sqrt(sizes[position]) * covariance.field_scale)[:, None]
        variance = np.einsum("nr,nr->n", total, total) / count
        loadings = _single(layout.carriers * np.sqrt(covariance.kappa))
        for carrier in np.flatnonzero(covariance.kappa):
            runner.progress.check()
            total += np.roll(smooth, carrier, axis=1) * loadings[:, carrier, None]
        amounts = random.standard_normal((loadings.shape[1], count), dtype=np.float32)
        return cls(total, smooth, loadings[:, 1:], np.zeros_like(loadings), amounts, variance)

    @property
    def count(self) -> int:
        return self.total.shape[1]

    def varies(self, slope: int) -> bool:
        return bool(self.loadings[:, slope].any())

    def without(self, slope: int) -> np.ndarray:
        """The null draws for this slope: those that lack its own variation and bends."""
        values = np.empty_like(self.total)
        for start in range(0, len(values), _STRIP):
            rows = slice(start, start + _STRIP)
            values[rows] = self.total[rows] - self.curves[rows, slope, None] * self.amounts[slope]
            if self.smooth.size:
                values[rows] -= (
                    np.roll(self.smooth[rows], slope + 1, axis=1) * self.loadings[rows, slope, None]
                )
        return values

    def through(self, operators: np.ndarray, rows: np.ndarray | slice, slopes: np.ndarray) -> np.ndarray:
        """(slopes, t, count): each slope's own (t, rows) matrix times these rows of its null draws."""
        simulated = product(operators.reshape(-1, operators.shape[2]), self.total[rows])
        simulated = simulated.reshape(*operators.shape[:2], -1)
        leaks = np.einsum("ktm,mk->kt", operators, self.curves[rows][:, slopes])
        simulated -= leaks[..., None] * self.amounts[slopes, None]
        loadings, smooth = self.loadings[rows][:, slopes], self.smooth[rows]
        for index in np.flatnonzero(loadings.any(axis=0)):
            own = product(operators[index] * loadings[:, index], smooth)
            simulated[index] -= np.roll(own, slopes[index] + 1, axis=1)
        return simulated

    def times(self, factor: np.ndarray) -> NullDraws:
        """With each row multiplied by its factor."""
        by = _single(factor)[:, None]
        return replace(
            self,
            total=self.total * by,
            loadings=self.loadings * by,
            curves=self.curves * by,
            variance=self.variance * factor**2,
        )

    def for_smoother(self, rows: np.ndarray, factor: np.ndarray, curves: np.ndarray) -> NullDraws:
        """With the (n, k + 1) bends, and the rows in another order, each multiplied by its factor.

        A bend in one predictor leaks into the others' local slopes. A random amount of it makes that
        leak count as error.
        """
        by, curves = _single(factor)[:, None], _single(curves[rows])
        total = self.total[rows]
        if curves.any():
            total += product(curves, self.amounts)
        total *= by
        return NullDraws(
            total,
            self.smooth[rows],
            self.loadings[rows] * by,
            curves * by,
            self.amounts,
            self.variance[rows] * factor**2,
        )


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)
