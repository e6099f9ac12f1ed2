"""Signs in the data or the fit that another model, or another setting, would serve better."""

from __future__ import annotations

import numpy as np

from ..data.design import Design
from ..fitting.conditioning import HIGH_VIF
from ..fitting.local_fit import LocalFit
from ..geometry.space import Space
from ..search.record import Search

# A fit whose hat matrix has a trace above this share of the rows has all but copied the data.
_COLLAPSED = 0.5
_MOST_CODES = 10
# Shares of the rows from which collinearity, and shared places, are worth a warning.
_ENTANGLED, _SHARING = 0.05, 0.05


def overfitting(criterion: str | None, trace: float, count: int) -> list[str]:
    """`criterion` is the name of what the search minimised, if there was one."""
    if criterion not in ("AIC", "BIC") or trace <= _COLLAPSED * count:
        return []
    return [
        f"{criterion} overfits here: it has chosen windows so narrow that "
        f"the model spends {trace:,.0f} parameters "
        f"on {count:,} rows and merely copies them. Do not use this result. Search by AICc instead."
    ]


def criterion_of(search: Search | None) -> str | None:
    return search.criterion if search else None


def collinearity(fit: LocalFit) -> list[str]:
    """From the local variance inflation factors.

    Dummies of one field always overlap, so they do not count.
    """
    design = fit.local_design
    high = fit.inflation[:, : len(design.numeric_names)] > HIGH_VIF
    count = int(high.any(axis=1).sum())
    if count <= _ENTANGLED * len(high):
        return []
    names = ", ".join(f"'{name}'" for name, n in zip(design.numeric_names, high.sum(axis=0)) if n > count / 4)
    whose = f", mostly that of {names}" if names else ""
    return [
        f"Local collinearity: at {count:,} of {len(high):,} locations a variance inflation factor exceeds "
        f"{HIGH_VIF:g}{whose}, so coefficients there can be unstable or even change sign. Leave one "
        "predictor out, hold it global, or use the local ridge or the GW lasso (gw:lasso). "
        "Local collinearity (gw:collinearity) maps the problem."
    ]


def codes(design: Design) -> list[str]:
    raw, lines = design.raw, []
    for index, name in enumerate(design.numeric_names, start=1):
        values = np.unique(raw[:, index])
        if 2 < len(values) <= min(_MOST_CODES, len(raw) / 4) and np.allclose(
            values, np.rint(values), 0, 1e-9
        ):
            lines.append(
                f"'{name}' has only {len(values)} different whole values, and is used as a number. "
                "If they are codes, and not amounts, move it to the categorical predictors."
            )
    return lines


def shared_places(space: Space) -> list[str]:
    sizes = np.unique(space.points, axis=0, return_counts=True)[1] if space.has_ties else np.ones(1)
    sharing = int(sizes[sizes > 1].sum())
    if sharing <= _SHARING * len(space):
        return []
    return [
        f"{sharing:,} of {len(space):,} rows share a place with another; "
        f"there are {len(sizes):,} places in all. "
        "The published tests count each row as independent, so rely on the robust ones, which do not. If the "
        "rows are repeats over time, try space-time GWR (gw:gtwr); if they are duplicates, remove them."
    ]
