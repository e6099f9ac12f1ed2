"""Two binary outcomes and their odds ratio."""

from __future__ import annotations

import numpy as np
from scipy import special

from .likelihood import LARGEST_ETA, Likelihood
from .logistic import chances


class _Table:
    """The 2 × 2 table with given margins and odds ratio ψ.

    This is the paper's root of a quadratic, rearranged into sums of positive terms so that it
    holds its precision both near ψ = 1 and at extreme ψ.
    """

    def __init__(self, eta: np.ndarray) -> None:
        self.first, against_first = chances(eta[0])
        self.second, against_second = chances(eta[1])
        self.psi = psi = np.exp(np.clip(eta[2], -LARGEST_ETA, LARGEST_ETA))
        self.variances = self.first * against_first, self.second * against_second
        self.gap = self.first - self.second  # p10 - p01
        self.excess = self.first - against_second  # p11 - p00
        gap2, excess2 = self.gap * self.gap, self.excess * self.excess
        spread = self.variances[0] + self.variances[1]
        root = np.sqrt(excess2 + psi * (2 * spread + psi * gap2))
        self.both_variances = self.variances[0] * self.variances[1]
        differ, agree = spread + gap2, spread + excess2  # the chances of each, were the outcomes independent
        self.off_product = 2 * self.both_variances / (agree + psi * differ + root)  # p10 p01
        self.discordant = np.sqrt(gap2 + 4 * self.off_product)
        self.concordant = np.sqrt(excess2 + 4 * psi * self.off_product)

    def cells(self) -> np.ndarray:
        """p11, p10, p01 and p00."""

        def split(total: np.ndarray, difference: np.ndarray, product: np.ndarray) -> np.ndarray:
            larger = (total + np.abs(difference)) / 2
            return np.where(difference >= 0, [larger, product / larger], [product / larger, larger])

        p11, p00 = split(self.concordant, self.excess, self.psi * self.off_product)
        p10, p01 = split(self.discordant, self.gap, self.off_product)
        return np.array([p11, p10, p01, p00])


class Bivariate(Likelihood):
    """Logits of both margins and the log odds ratio, which is orthogonal to them (Palmgren 1989)."""

    name = "bivariate logistic"
    blocks = ((0, 0), (0, 1), (1, 1), (2, 2))
    pair_cost = 330.0
    fits_single_precision = False
    absent = tuple(
        f"empty cell: no row nearby has {cell}"
        for cell in ("both events", "only the first event", "only the second event", "neither event")
    )

    @staticmethod
    def cells(eta: np.ndarray) -> np.ndarray:
        return _Table(eta).cells()

    @staticmethod
    def draw(cells: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Both outcomes, from the four cells' chances and uniform numbers."""
        cell = (uniform > cells.cumsum(axis=0)[:3]).sum(axis=0)
        return np.array([cell < 2, cell % 2 == 0], dtype=float)

    def derivatives(self, eta: np.ndarray, y: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        table = _Table(eta)
        psi_discordant = table.psi * table.discordant
        scale = np.reciprocal(table.concordant + psi_discordant)
        covariance = (table.psi - 1) * table.off_product
        inverse_determinant = scale / table.off_product  # of the two outcomes' covariance matrix
        shared = table.both_variances * inverse_determinant
        cross = covariance * inverse_determinant
        first, second = y[0] - table.first, y[1] - table.second
        agree = (y[0] == y[1]) / 2
        # The score of ln ψ is the cell opposite the observed one, suitably scaled.
        association = agree * table.concordant - (y[0] + y[1] - 1) / 2 * table.excess
        association += (y[0] - y[1]) / 2 * table.psi * table.gap - (0.5 - agree) * psi_discordant
        scores = [
            shared * first - cross * table.variances[0] * second,
            shared * second - cross * table.variances[1] * first,
            association * scale,
        ]
        information = [
            shared * table.variances[0],
            -shared * covariance,
            shared * table.variances[1],
            table.psi * table.off_product * scale,
        ]
        return scores, information

    def deviance(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -2 * np.log(sum(cell * seen for cell, seen in zip(self.cells(eta), self.outcomes(y))))

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return np.array([y[0] * y[1], y[0] * (1 - y[1]), (1 - y[0]) * y[1], (1 - y[0]) * (1 - y[1])])

    def start(self, y: np.ndarray) -> np.ndarray:
        return np.r_[special.logit(y.mean(axis=1)), 0.0]
