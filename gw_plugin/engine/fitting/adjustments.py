"""Everything that was done to a plain local fit, so that it can be declared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..results import Column


def _quoted(names: tuple[str, ...]) -> str:
    return ", ".join(f"'{name}'" for name in names)


@dataclass(frozen=True, eq=False)
class Adjustments:
    """`held` are the predictors held global, and `sparse` those that were held for being too sparse.

    `absorbed` are global terms that the local ones give exactly. `firth` marks the rows with Firth's
    estimate, and `global_firth` says that the whole-map estimates needed it too. `gross` marks the outliers
    that were set aside, and count in no measure.
    """

    held: tuple[str, ...] = ()
    sparse: tuple[str, ...] = ()
    absorbed: tuple[str, ...] = ()
    firth: np.ndarray | None = None
    global_firth: bool = False
    outlier_weight: np.ndarray | None = None
    gross: np.ndarray | None = None
    ridge: np.ndarray | None = None

    def warnings(self) -> list[str]:
        lines = []
        if self.sparse:
            lines.append(
                f"Held global, with one effect for the whole map: {_quoted(self.sparse)}. Too many windows "
                "lack some level or value of it, and keeping it local would force a wide bandwidth on every "
                "other term. To keep it local all the same, change the setting for sparse terms."
            )
        if self.absorbed:
            lines.append(
                f"The effect of {_quoted(self.absorbed)} cannot be told from "
                "the local terms, since it does not "
                "change within any window. It keeps its estimate from the global model, and has no test."
            )
        if self.global_firth:
            lines.append(
                "Some level or value of a predictor always has the same outcome, so its plain estimate is "
                "infinite. The estimates for the whole map use Firth's penalty, which keeps them finite."
            )
        if self.firth is not None and self.firth.any():
            lines.append(
                f"At {self.firth.sum():,} of {len(self.firth):,} locations "
                "the outcome is separated: some outcome "
                "is absent nearby, or the predictors give it exactly. They have Firth's penalised estimate, "
                "which is finite but imprecise, and a 1 in the field 'firth'."
            )
        if self.outlier_weight is not None:
            lines.append(
                f"{np.sum(self.outlier_weight < 1):,} row(s) were down-weighted as outliers, "
                f"{np.sum(self.outlier_weight == 0):,} of them to nothing; see the field 'outlier_weight'."
            )
        if self.gross is not None and self.gross.any():
            lines.append(
                f"{self.gross.sum():,} of the outliers are so far out that they look like mistakes. They "
                "were set aside, and count in no test, interval or measure of fit, nor in the global model."
            )
        if self.ridge is not None:
            lines.append(
                f"{np.sum(self.ridge > 0):,} of {len(self.ridge):,} locations have a ridge penalty, which "
                "steadies their coefficients but biases them; see the field 'ridge'."
            )
        return lines

    def columns(self) -> list[Column]:
        columns = []
        if self.firth is not None and self.firth.any():
            columns.append(Column("firth", (), "Firth's estimate (1 = yes)", self.firth * 1.0, integer=True))
        if self.outlier_weight is not None:
            columns.append(Column("outlier_weight", (), "Weight left to this row", self.outlier_weight))
        if self.ridge is not None:
            columns.append(Column("ridge", (), "Local ridge penalty", self.ridge))
        return columns


def with_held(local: np.ndarray, held: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """An array whose last axis is the local terms, with `fill` put in for the held ones."""
    full = np.full((*local.shape[:-1], len(held)), fill)
    full[..., ~held] = local
    return full
