"""Corrects any column of p-values for multiple testing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import InputError
from ..base.options import ModelCorrection
from ..base.status import OK, all_ok
from ..inference.corrections import CORRECTIONS, FROM_P_VALUES, JointTests
from ..results import Column, Result


@dataclass(frozen=True, eq=False, repr=False)
class AdjustedPValues(Result):
    p_values: np.ndarray
    adjusted: np.ndarray
    reject: np.ndarray
    correction: str
    critical_p: float
    family: JointTests

    @property
    def rejected(self) -> int:
        return int(self.reject.sum())

    def columns(self) -> list[Column]:
        reject = np.where(self.status == OK, self.reject, np.nan)
        return [
            Column("p_adj", (), f"Adjusted p-value ({CORRECTIONS[self.correction]})", self.adjusted),
            Column("reject", (), "Significant after correction", reject, integer=True),
        ]


def adjust_p_values(
    p_values: ArrayLike,
    *,
    correction: ModelCorrection = "bh",
    alpha: float = 0.05,
    effective_parameters: float | None = None,
    terms: int = 1,
) -> AdjustedPValues:
    """Correct one column of p-values for multiple testing.

    Parameters
    ----------
    p_values : (n,) array
        NaN stands for a test that was not made.
    correction
        Which correction to make.
    alpha
        The significance level, before any correction.
    effective_parameters
        The model's effective number of parameters, for "byrne" and "da_silva".
    terms
        Its number of terms, for the same two.

    Returns
    -------
    AdjustedPValues
        `adjusted` and `reject` are (n,).

    Examples
    --------
    >>> import gw_plugin as gw
    >>> gw.adjust_p_values([0.01, 0.04, float("nan")], correction="bonferroni").adjusted.tolist()
    [0.02, 0.08, nan]
    """
    rule = checks.choice(correction, FROM_P_VALUES, "correction")
    values = checks.numbers(p_values, "The p-values").ravel()
    if (row := checks.first((values < 0) | (values > 1))) is not None:
        raise InputError(f"{values[row]:g} in row {row} is not a p-value. Give values from 0 to 1, or NaN.")
    if effective_parameters is not None and not 0 < effective_parameters < np.inf:
        raise InputError(
            f"The effective number of parameters must be positive, not {effective_parameters:g}."
        )
    terms = checks.whole_number(terms, "The number of terms", 1)
    tested = np.isfinite(values)
    family = JointTests(values, checks.level(alpha), effective_parameters, terms, int(tested.sum()) * terms)
    status = all_ok(len(values))
    status[~tested] = "no p-value"
    critical = family.critical_p(rule)
    return AdjustedPValues(
        status, (), values, family.adjusted(rule), values <= critical, rule, critical, family
    )
