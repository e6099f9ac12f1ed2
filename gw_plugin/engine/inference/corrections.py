"""Corrections for many tests at once. NaN stands for a test that was not made, and is not counted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError

CORRECTIONS: dict[str, str] = {
    "byrne": "Byrne",
    "none": "None",
    "bonferroni": "Bonferroni",
    "sidak": "Šidák",
    "holm": "Holm",
    "bh": "Benjamini–Hochberg",
    "by": "Benjamini–Yekutieli",
    "two_stage_bh": "Two-stage BH",
    "da_silva": "da Silva",
    "simulated_maximum": "Simulated maximum",
}
FROM_P_VALUES = tuple(name for name in CORRECTIONS if name != "simulated_maximum")
NEED_PARAMETERS = ("byrne", "da_silva")
GENERAL = tuple(name for name in FROM_P_VALUES if name not in NEED_PARAMETERS)
_STEPWISE = ("holm", "bh", "by", "two_stage_bh")


def byrne_alpha(alpha: float, enp: Any, tests: int) -> Any:
    """Equation 5 of Byrne, Charlton and Fotheringham (2009)."""
    return alpha / (1 + enp - enp / tests)


def dependency(enp: Any, tests: int) -> Any:
    """Their equation 4: 0 for independent tests, near 1 for a global model."""
    return np.sqrt(np.maximum(1 - enp / tests, 0.0))


@dataclass(frozen=True, eq=False)
class JointTests:
    """Tests that are corrected together.

    `enp` and `terms` describe the model behind them. `tests` is the size of Byrne's family, if
    the p-values are only a part of it.
    """

    p_values: np.ndarray
    alpha: float
    enp: float | None = None
    terms: int = 1
    tests: int | None = None

    @cached_property
    def size(self) -> int:
        return max(1, int(np.isfinite(self.p_values).sum()))

    @cached_property
    def _rising(self) -> np.ndarray:
        return np.sort(self.p_values[np.isfinite(self.p_values)])

    def _factor(self, method: str) -> float:
        if method not in NEED_PARAMETERS:
            return self.size if method == "bonferroni" else 1.0
        if self.enp is None:
            raise InputError(
                f"The {CORRECTIONS[method]} correction needs the model's effective number of "
                "parameters. Give it (GWR returns it as ENP), or choose another correction."
            )
        if method == "byrne":
            return max(1.0, 1 / byrne_alpha(1.0, self.enp, self.tests or self.size))
        return max(1.0, self.enp / self.terms)

    def _stepwise(self, method: str) -> np.ndarray:
        """Adjusted values of the p-values in rising order."""
        rising, count = self._rising, len(self._rising)
        ranks = np.arange(1, count + 1)
        if method == "holm":
            return np.maximum.accumulate(rising * ranks[::-1])
        adjusted = np.minimum.accumulate((rising * count / ranks)[::-1])[::-1]
        if method == "by":
            return adjusted * np.sum(1 / ranks)
        if method == "two_stage_bh":  # Benjamini, Krieger and Yekutieli (2006)
            adjusted = adjusted * (1 + self.alpha)
            true_nulls = np.count_nonzero(adjusted > self.alpha)
            return adjusted * true_nulls / count if true_nulls else adjusted
        return adjusted

    def critical_p(self, method: str) -> float:
        """Tests with p at or below this are rejected. For stepwise methods, the largest p rejected."""
        if method == "sidak":
            return float(-np.expm1(np.log1p(-self.alpha) / self.size))
        if method not in _STEPWISE:
            return self.alpha / self._factor(method)
        rejected = self._rising[self._stepwise(method) <= self.alpha * (1 + 1e-12)]
        if rejected.size:
            return float(rejected[-1])
        first_step = {"by": np.sum(1 / np.arange(1, self.size + 1)), "two_stage_bh": 1 + self.alpha}
        return float(self.alpha / self.size / first_step.get(method, 1.0))

    def adjusted(self, method: str) -> np.ndarray:
        if method == "sidak":
            with np.errstate(divide="ignore"):
                return -np.expm1(self.size * np.log1p(-self.p_values))
        if method not in _STEPWISE:
            return np.minimum(self.p_values * self._factor(method), 1.0)
        # NaN sorts past the end, where it finds NaN again.
        return np.minimum(
            np.r_[self._stepwise(method), np.nan][self._rising.searchsorted(self.p_values)], 1.0
        )


def signed_significance(estimates: np.ndarray, p_values: np.ndarray, critical_p: Any) -> np.ndarray:
    """-1, 0 or 1, and NaN where there is no test."""
    return np.where(np.isnan(p_values), np.nan, np.where(p_values <= critical_p, np.sign(estimates), 0.0))
