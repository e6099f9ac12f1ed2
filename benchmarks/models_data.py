"""Simulated data for models_study.py."""

import numpy as np
from common import gw
from scipy.spatial.distance import cdist


def two_factors(count, seed, turn):
    """Eight fields made of two factors, whose loadings turn across the map at this rate."""
    generator = np.random.default_rng(seed)
    coords, factors = generator.random((count, 2)), generator.standard_normal((count, 2))
    angles = turn * (coords - 0.5) @ generator.standard_normal((2, 8)) + np.arange(8)
    noise = generator.normal(0, 0.5, (count, 8))
    return coords, 1.5 * factors[:, :1] * np.cos(angles) + factors[:, 1:] * np.sin(angles) + noise


def drifting(count, seed):
    """Places, times, predictors and a response with two slopes that change in space and in time."""
    generator = np.random.default_rng(seed)
    coords, times = 12 * generator.random((count, 2)), 12 * generator.random(count)
    X = generator.standard_normal((count, 2))
    slopes = np.column_stack(
        [(coords.sum(axis=1) + times) / 6, 2 * np.sin(coords[:, 0] / 3) * np.cos(times / 5)]
    )
    return coords, times, X, 3 + (slopes * X).sum(axis=1) + generator.standard_normal(count)


# Shares of the variance: a station's own, a field in space and time, a period's own, and a slow swing of
# the whole map; 0.2 is noise. Last comes the field's correlation from one period to the next.
PANELS = {
    "stations and field": (0.3, 0.5, 0.0, 0.0, 0.6),
    "lasting field": (0.0, 0.8, 0.0, 0.0, 0.95),
    "fleeting field": (0.0, 0.8, 0.0, 0.0, 0.1),
    "stations, field and periods": (0.25, 0.3, 0.25, 0.0, 0.6),
    "scattered, field and swing": (0.0, 0.4, 0.0, 0.4, 0.6),
}


def panel(kind, seed, drift=0.0):
    """50 stations at 8 times, or 400 scattered events. Errors and predictors are correlated alike.

    x1's slope runs from -drift to drift.
    """
    generator = np.random.default_rng(seed)
    coords, times = np.repeat(generator.random((50, 2)), 8, axis=0), np.tile(np.arange(8.0), 50)
    if kind.startswith("scattered"):
        coords, times = generator.random((400, 2)), 7 * generator.random(400)
    apart, lag = cdist(coords, coords), np.abs(times[:, None] - times)
    *shares, memory = PANELS[kind]
    parts = [apart == 0, np.exp(-apart / 0.15) * memory**lag, lag == 0, np.exp(-(lag**2))]
    covariance = sum(share * part for share, part in zip(shares, parts)) + 0.2 * np.eye(400)
    draws = np.linalg.cholesky(covariance) @ generator.standard_normal((400, 3))
    return coords, times, draws[:, :2], draws[:, 2] + drift * (times / 3.5 - 1) * draws[:, 0]


def _wave(coords, generator, cycles):
    """A smooth surface of variance about 1, in a random direction and phase."""
    angle, phases = generator.uniform(0, np.pi), generator.uniform(0, 2 * np.pi, 2)
    axes = coords @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return np.sin(2 * np.pi * cycles * axes + phases).sum(axis=1)


def from_model(model, count, seed):
    """Places, three predictors and a response from one of the compared models, or from pure noise."""
    generator = np.random.default_rng(seed)
    coords, X = generator.random((count, 2)), generator.standard_normal((count, 3))
    errors = generator.standard_normal(count)
    if model == "noise":
        return coords, X, errors
    if model == "spatial_error":
        links = gw.spatial_weights(coords).standardised.toarray()
        errors = np.linalg.solve(np.eye(count) - 0.8 * links, errors)
    # Cycles across the map of the intercept and of each slope; 0 is constant.
    cycles = {"mixed": (0.7, 0.7, 0, 0), "gwr": (0.7,) * 4, "multiscale": (0.3, 1.8, 0.6, 0.3)}.get(
        model, (0,) * 4
    )
    beta = np.column_stack(
        [1 + (_wave(coords, generator, each) if each else np.zeros(count)) for each in cycles]
    )
    return coords, X, beta[:, 0] + (beta[:, 1:] * X).sum(axis=1) + errors
