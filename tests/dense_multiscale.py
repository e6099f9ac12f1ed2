"""The multiscale model's equations, solved the slow and plain way."""

import dense
import numpy as np


def moments(X, weight):
    mean = np.average(X, axis=0, weights=weight)
    return mean, np.sqrt(np.average((X - mean) ** 2, axis=0, weights=weight))


def standardised(X):
    return dense.with_intercept((X - X.mean(axis=0)) / X.std(axis=0))


class Fit:
    """`scaled` and `raw` are (p, n, n), from the response to the coefficients; `parts` to each term's fit."""

    def __init__(self, coords, X, bandwidths, weight=None, centring=None):
        count = len(X)
        self.coords, self.bandwidths = coords, bandwidths
        self.weight = np.ones(count) if weight is None else weight
        self.mean, self.spread = moments(X, self.weight if centring is None else centring)
        self.Z = dense.with_intercept((X - self.mean) / self.spread)
        smoothers = self.smoothers(coords)
        system = np.block(
            [
                [np.eye(count) if j == k else B * z for k, z in enumerate(self.Z.T)]
                for j, B in enumerate(smoothers)
            ]
        )
        self.scaled = np.linalg.solve(system, np.vstack(smoothers)).reshape(-1, count, count)
        self.parts = self.Z.T[..., None] * self.scaled
        self.raw = self.scaled / np.r_[1, self.spread][:, None, None]
        self.raw[0] -= np.tensordot(self.mean, self.raw[1:], 1)

    def smoothers(self, targets):
        kernels = [
            np.ones((len(targets), len(self.Z)))
            if width == "global"
            else dense.weights(self.coords, width, targets=targets)
            for width in self.bandwidths
        ]
        return [
            W * (self.weight * z) / (W @ (self.weight * z**2))[:, None] for W, z in zip(kernels, self.Z.T)
        ]

    def error_variance(self, y):
        S, weight = self.parts.sum(axis=0), self.weight
        return weight @ (y - S @ y) ** 2 / (len(y) - 2 * np.trace(S) + weight @ (S * S) @ (1 / weight))

    def prediction_rows(self, targets, X):
        """(m, n): from the response to predictions."""
        partials = np.eye(len(self.Z)) - self.parts.sum(axis=0) + self.parts
        Z = dense.with_intercept((X - self.mean) / self.spread)
        return sum(z[:, None] * (B @ R) for z, B, R in zip(Z.T, self.smoothers(targets), partials))
