"""Simulated errors with a given covariance."""

from __future__ import annotations

import numpy as np

from ..linalg.blas import product
from ..runtime.parallel import Runner, checkpoint
from . import model as c
from .groups import GIVEN, OWN, Groups, batches, cholesky
from .model import Covariance, Patch

# Lets rows that share a place, or lie very close in a smooth field, be factored.
_JITTER = 1e-7


def _field(
    position: int, groups: Groups, covariance: Covariance, count: int, seed: tuple[int, ...]
) -> np.ndarray:
    """(n, count) draws of variance 1, with the correlation whose range is at this position."""
    shape = (len(groups.members) * OWN + 1, count)
    values = np.random.default_rng([*seed, position]).standard_normal(shape, dtype=np.float32)
    first = 0
    for members in batches(groups.members):
        checkpoint()
        correlation = Patch(groups.sites, members).correlation(covariance, position)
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
    moments, moment = np.unique(np.asarray(covariance.layout.sites.times), return_inverse=True)
    values = random.standard_normal((len(moments), count), dtype=np.float32)
    kept = np.exp(-np.diff(moments) / covariance.range_of(c.TIME_RANGE))
    values[1:] *= np.sqrt(1 - kept**2, dtype=np.float32)[:, None]
    for index, share in enumerate(kept.tolist()):
        checkpoint()
        values[index + 1] += share * values[index]
    return values[moment]


def simulated_errors(
    groups: Groups,
    covariance: Covariance,
    inflation: np.ndarray,
    count: int,
    seed: tuple[int, ...],
    runner: Runner,
) -> np.ndarray:
    """(n, count) in single precision. What a row shares with no other has its variance times `inflation`."""
    theta, sites = covariance.theta, groups.sites
    sizes = {reach: theta[size] for size, reach in c.RANGES.items() if size != c.TIME}
    wanted = [position for position, size in sizes.items() if size]
    fields = dict(zip(wanted, runner.map(_field, wanted, groups, covariance, count, seed)))
    random = np.random.default_rng([*seed, c.NOISE])
    total = random.standard_normal((groups.count, count), dtype=np.float32)
    total *= np.sqrt(covariance.own_variance * inflation).astype(np.float32)[:, None]
    if theta[c.UNIT]:
        sizes[c.UNIT] = theta[c.UNIT]
        fields[c.UNIT] = random.standard_normal((groups.units, count), dtype=np.float32)[sites.unit]
        fields[c.UNIT][sites.alone] = 0
    if theta[c.TIME]:
        sizes[c.TIME], fields[c.TIME] = theta[c.TIME], _in_time(covariance, count, random)
    while fields:
        position, field = fields.popitem()
        total += field * (np.sqrt(sizes[position]) * covariance.field_scale).astype(np.float32)[:, None]
    return total
