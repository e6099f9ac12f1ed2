"""Signs in the data or the fit that another model, or another setting, would serve better."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from ..data.categories import count_codes
from ..data.design import Design
from ..data.units import Units
from ..families.family import Response
from ..fitting.conditioning import HIGH_VIF
from ..fitting.local_fit import LocalFit
from ..fitting.measures import GlobalEstimates
from ..fitting.side_by_side import LikelihoodRows, LinearRows
from ..geometry.space import Space
from ..linalg.blas import product
from ..search.record import Search

# A fit whose hat matrix has a trace above this share of the rows has all but copied the data.
_COLLAPSED = 0.5
# Collinearity is worth a warning in more than this share of the windows.
_ENTANGLED = 0.05
# So are shared places, for more than this share of the rows.
_SHARING = 0.05
# Case weights are no precisions if the heavier rows' weighted squares are this many times the lighter rows',
_OVERSTATED = 2.0
# and further apart than this many standard errors.
_BEYOND_CHANCE = 3.0
# A number is taken for a code if its levels leave their line at this significance level,
_LEVEL = 0.001
# and by enough to explain about this share of what the model leaves.
_LEAST_SHARE = 0.005
_NEGLIGIBLE = 1e-10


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


def about_response(response: Response, dispersion: float) -> list[str]:
    return [
        *(response.event.warnings if response.event else ()),
        *response.advice,
        *response.family.warnings(response, dispersion),
    ]


def about_weights(weights: np.ndarray, std_residuals: np.ndarray) -> list[str]:
    """If case weights are precisions, heavy and light rows have standardised residuals of one size."""
    known = np.isfinite(std_residuals) & (weights > 0)
    if not known.any():
        return []
    logs, squares = np.log(weights[known]), std_residuals[known] ** 2
    heavy, light = squares[logs > logs.mean()], squares[logs <= logs.mean()]
    if min(len(heavy), len(light)) < 2 or not heavy.mean() > _OVERSTATED * light.mean() > 0:
        return []
    # The logarithm of a mean square has a variance of about (kurtosis − 1) / n.
    error = np.sqrt(sum(max(each.var() / each.mean() ** 2, 2) / len(each) for each in (heavy, light)))
    if np.log(heavy.mean() / light.mean()) < _BEYOND_CHANCE * error:
        return []
    return [
        "The case weights are taken as precisions, but the heavier rows are less precise than their weights "
        "say. The classic tests are then too generous, and the bandwidth is probably too narrow. Leave "
        "the weights out. If they are the size behind a count, give them as its offset or its trials."
    ]


def about_table(space: Space, design: Design, response: Response, whole: GlobalEstimates) -> list[str]:
    """`whole` is one regression for the whole map."""
    return [*([] if design.levels else shared_places(space)), *_codes(design, response, whole)]


def _lacks_fit(kept: np.ndarray, added: np.ndarray, scores: np.ndarray, information: np.ndarray) -> bool:
    """A score test of the `added` columns beside the `kept` ones, with a sandwich variance."""
    weighted = kept * information[:, None]
    fitted = linalg.lstsq(product(weighted.T, kept), product(weighted.T, added), lapack_driver="gelsy")[0]
    added = added - product(kept, fitted)
    pulls = added * scores[:, None]
    total, variance = pulls.sum(axis=0), product(pulls.T, pulls)
    solution, _, degrees, _ = linalg.lstsq(variance, total, _NEGLIGIBLE, lapack_driver="gelsy")
    if np.trace(variance) <= _NEGLIGIBLE * np.sum(scores**2):  # the kept columns give every level already
        return False
    statistic = total @ solution
    return bool(statistic > _LEAST_SHARE * len(scores) and special.chdtrc(degrees, statistic) < _LEVEL)


def _codes(design: Design, response: Response, whole: GlobalEstimates) -> list[str]:
    """Counts of rooms or guests have few values too, but their effects lie on a line or a gentle bend."""
    suspects = [
        (term, count)
        for term, column in enumerate(design.raw.T[1 : 1 + len(design.numeric_names)], start=1)
        if (count := count_codes(column))
    ]
    rows, family = whole.by_row, response.family
    if not suspects or (isinstance(rows, LinearRows) and rows.is_perfect):
        return []
    eta = rows.eta[0] if isinstance(rows, LikelihoodRows) else np.zeros(len(rows.weight))
    slope, variance = family.slope(eta, response.y[1]), family.variance(eta, response.y[1])
    weight = rows.weight * slope / np.maximum(variance, np.finfo(float).tiny)
    scores, lines = np.nan_to_num(weight * whole.residuals), []
    for term, count in suspects:
        column = design.scaled[:, term]
        levels = (column[:, None] == np.unique(column)).astype(float)
        # A parabola passes through any three levels, so only with more can it explain them.
        shapes = [design.scaled, *[np.column_stack([design.scaled, column**2])] * (count > 3)]
        if all(_lacks_fit(kept, levels, scores, weight * slope) for kept in shapes):
            lines.append(
                f"'{design.terms[term]}' is used as a number, but the effects of its {count} whole values "
                "do not lie on a line. Move it to the categorical predictors."
            )
    return lines


def shared_places(space: Space) -> list[str]:
    sizes = np.unique(space.points, axis=0, return_counts=True)[1] if space.has_ties else np.ones(1)
    sharing = int(sizes[sizes > 1].sum())
    if sharing <= _SHARING * len(space):
        return []
    remedy = (
        "Most places have only one row, as when few houses are sold twice; the effects model (gw:effects) "
        "allows for what the others share by itself"
        if Units.of_places(space).are_mostly_single
        else "If the rows are repeats over time, set UNIT, and TIME in the effects model (gw:effects)"
    )
    return [
        f"{sharing:,} of {len(space):,} rows share a place with another; "
        f"there are {len(sizes):,} places in all. "
        "The classic tests count each row as independent, so rely on the robust ones, which do not. "
        f"{remedy}. If they are duplicates, remove them."
    ]
