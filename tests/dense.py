"""The definitions, written the slow and plain way, as the source of expected values."""

from types import SimpleNamespace

import numpy as np

KERNELS = {
    "bisquare": lambda u: np.where(u < 1, (1 - u**2) ** 2, 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "exponential": lambda u: np.exp(-u),
    "tricube": lambda u: np.where(u < 1, (1 - u**3) ** 3, 0),
    "boxcar": lambda u: (u <= 1 + 1e-10) * 1.0,
}


def distances(targets, coords, geographic=False):
    if not geographic:
        return np.linalg.norm(targets[:, None] - coords, axis=2)
    (east, north), (other_east, other_north) = np.radians(targets).T[..., None], np.radians(coords).T
    haversine = (
        np.sin((north - other_north) / 2) ** 2
        + np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    )
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(haversine))


def weights(coords, bandwidth, kernel="bisquare", adaptive=True, geographic=False, targets=None):
    apart = distances(coords if targets is None else targets, coords, geographic)
    radius = np.sort(apart, axis=1)[:, [bandwidth - 1]] if adaptive else bandwidth
    return KERNELS[kernel](np.minimum(apart / np.maximum(radius, 1e-100), 1e6))


def with_intercept(X):
    return np.column_stack([np.ones(len(X)), X])


def operators(W, X):
    """(locations, p, n): C_i = (X'W_iX)⁻¹X'W_i."""
    weighted = with_intercept(X).T * W[:, None]
    return np.linalg.solve(weighted @ with_intercept(X), weighted)


def gwr(W, X, y):
    n, C = len(y), operators(W, X)
    S = np.einsum("ip,ipn->in", with_intercept(X), C)
    residuals, trace, hat = y - S @ y, np.trace(S), np.diag(S)
    rss, enp = residuals @ residuals, 2 * trace - np.sum(S * S)
    sigma2, deviance = rss / (n - enp), n * np.log(2 * np.pi * rss / n)
    return SimpleNamespace(
        C=C,
        S=S,
        coefficients=C @ y,
        standard_errors=np.sqrt(sigma2 * (C * C).sum(axis=2)),
        residuals=residuals,
        enp=enp,
        sigma2=sigma2,
        aicc=deviance + n * (n + trace) / (n - 2 - trace) if n - 2 > trace else np.inf,
        aic=deviance + n + 2 * (trace + 1),
        bic=deviance + n + np.log(n) * (trace + 1),
        cv=np.mean((residuals / np.maximum(1 - hat, 1e-12)) ** 2),
    )


def glm(w, X, y, family, exposure=1.0):
    """One weighted Poisson or logistic fit by Newton's method: with its sandwich covariance."""
    design, beta = with_intercept(X), np.zeros(X.shape[1] + 1)
    for _ in range(25):
        mean = mean_of(family, design @ beta, exposure)
        variance = mean if family == "poisson" else mean * (1 - mean)
        inverse = np.linalg.inv(design.T * (w * variance) @ design)
        beta = beta + inverse @ design.T @ (w * (y - mean))
    return SimpleNamespace(
        beta=beta,
        covariance=inverse @ (design.T * (w * w * variance) @ design) @ inverse,
        leverages=np.einsum("np,pq,nq->n", design, inverse, design) * w * variance,
    )


def mean_of(family, eta, exposure=1.0):
    return exposure * np.exp(eta) if family == "poisson" else 1 / (1 + np.exp(-eta))


def sample(count=150, width=2, seed=0):
    """Coordinates, predictors and a response whose first slope runs from -2 to 2."""
    generator = np.random.default_rng(seed)
    coords, X = generator.random((count, 2)), generator.standard_normal((count, width))
    return coords, X, 1 + (4 * coords[:, 0] - 2) * X[:, 0] + X[:, -1] + 0.5 * generator.standard_normal(count)


def timed_weights(
    coords,
    times,
    scale,
    bandwidth,
    kernel="bisquare",
    adaptive=True,
    past_only=False,
    geographic=False,
    at=None,
):
    """In space and time, around the rows or around the places and times `at`."""
    places, moments = at or (coords, times)
    apart = np.hypot(distances(places, coords, geographic), scale * (moments[:, None] - times))
    counted = (moments[:, None] >= times) | (not past_only)
    radius = bandwidth
    if adaptive:
        rows = np.minimum(counted.sum(axis=1), bandwidth)
        radius = np.array([np.sort(d[c])[m - 1] for d, c, m in zip(apart, counted, rows)])
        radius = (radius * np.sqrt(bandwidth / rows))[:, None]
    return KERNELS[kernel](apart / radius) * counted


def correlation_of(component, sites):
    """The matrix of one of the components that the engine's `covariance/components.py` describes."""
    kind, apart = type(component).__name__, distances(sites.on_map, sites.on_map)
    if kind == "Noise":
        return np.diag(1 / sites.weight) if component.weighted else np.eye(len(apart))
    if kind == "Field":
        return np.exp(-apart / component.range)
    if kind == "NeighboursField":
        s = sites.spacing
        mean2 = (s[:, None] ** 2 + s**2) / 2
        u = apart / component.range / np.sqrt(mean2)
        return np.outer(s, s) / mean2 * (1 + u) * np.exp(-u)
    if kind == "Level":
        labels = sites.unit if component.column is None else sites.groups[:, component.column]
        return 1.0 * (labels[:, None] == labels)
    lag = np.abs(sites.times[:, None] - sites.times) / component.span
    fading = np.exp(-(lag**2) / 2 if component.smooth else -lag)
    return fading if component.inner is None else fading * correlation_of(component.inner, sites)


def error_covariance(covariance, variances=None):
    """Without the noise that is known."""
    variances = covariance.variances if variances is None else variances
    return sum(
        v * correlation_of(each, covariance.sites) for v, each in zip(variances, covariance.components)
    )
