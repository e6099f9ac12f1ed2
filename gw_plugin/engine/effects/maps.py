"""The final model, in which only the slopes that vary have a surface: its estimates, errors and marks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..covariance.fields import simulated_errors
from ..covariance.model import FIELDS
from ..inference.tails import critical_value
from ..linalg.blas import product
from ..runtime.parallel import Runner
from .fit import Fit, system_of
from .flips import flipped, normal_draws
from .shrinkage import lifts, shrink
from .terms import unusual_rows

# The estimates weight the rows by this power of their precision. In full, the quiet parts of a map would
# speak for the noisy ones, which spoils predictions on real layers.
_MILDNESS = 0.5
# A surface that is known to vary keeps all its scales. Without this lift, a scale that is estimated at zero
# would count as certainly absent, and the intervals would be too narrow.
_VARYING_LIFT = 0.6
# A narrow block has too few coefficients to hold its variance down against that much.
_LIFT_PER_COLUMN = 0.15
# An error that the whole map shares, and that grows with a predictor, looks just like that predictor's
# effect. On so few places it can hide from the estimate, so this share of the fields' variance is allowed for
# it.
_HIDDEN_SHARE = 0.15
_FEW_PLACES = 250
_FEW_ROWS = 0.25
_PANEL_DRAWS = 199
_STRIP = 4096


def final_fit(full: Fit, varying: np.ndarray, runner: Runner) -> tuple[Fit, np.ndarray]:
    """With the variations that a (variations, slopes) table keeps.

    Also returns, for each block that has now been left out, the variance that it had in the full model.
    """
    groups, solution = full.groups, full.solution
    terms = full.terms.refined(groups, full.rows.z, varying[0])
    rows = full.rows if terms is full.terms else replace(full.rows, bases=terms.bases(groups.sites))
    excess = full.excess() * np.any(full.weighting.working.excess)
    weighting = full.weighting.milder(groups, _MILDNESS, excess, runner)
    system = system_of(groups, terms, rows, weighting.whitening, full.response, runner)
    known = {(each.term, each.kind, each.scale): v for each, v in zip(full.terms.blocks, solution.variances)}
    start = np.array([known.get((each.term, each.kind, each.scale), 0.0) for each in terms.blocks])
    kept = terms.variation(varying)
    offered = kept | ~terms.slope_variation
    lift = np.minimum(_VARYING_LIFT, _LIFT_PER_COLUMN * system.widths)
    final = shrink(system, start, offered, np.where(kept, lift, lifts(terms)))
    return replace(full, rows=rows, weighting=weighting, solution=final), start * ~offered


def _modelled_variances(fit: Fit, full: Fit, seed: int, runner: Runner) -> np.ndarray:
    """What the errors add to the fixed coefficients' variances, if they are as the model has them."""
    solution, whitening, covariance = fit.solution, fit.weighting.whitening, full.weighting.covariance
    own = solution.spread(solution.solve(np.eye(len(solution.active), fit.terms.fixed)))
    sums = whitening.transposed @ whitening.apply(fit.terms.times(fit.rows, own))
    seen = full.weighting.whitening.variances(sums * np.sqrt(full.weighting.allowance)[:, None])
    if fit.groups.is_timed_panel:  # the whitening misses some of their correlation
        ones, local = np.ones(fit.groups.count), Runner(runner.threads, runner.quiet().progress)
        errors = simulated_errors(fit.groups, covariance, ones, _PANEL_DRAWS, (seed, 3), local)
        drawn = np.mean(product(sums.T.astype(np.float32), errors) ** 2, axis=1) / full.solution.dispersion
        seen = np.maximum(seen, drawn)
    hidden = _HIDDEN_SHARE * min(1, _FEW_PLACES / fit.groups.units) * covariance.theta[FIELDS].sum()
    shared = np.einsum("nf,n->f", sums, np.exp(covariance.h / 2))
    return (seen + hidden * shared**2) * full.solution.dispersion


def coefficient_errors(
    fit: Fit, full: Fit, omitted: np.ndarray, count: int, seed: int, runner: Runner
) -> np.ndarray:
    """(columns, count) draws of the estimated coefficients less the true ones.

    They come from noise, from shrinking, and from the faint surfaces that were `omitted`.
    """
    solution, fixed = fit.solution, fit.terms.fixed
    noise = flipped(fit, np.sqrt(fit.weighting.allowance), count, seed, runner)
    noise = solution.solve(noise[solution.active])
    normals = normal_draws(fit.terms.width, count, seed)
    # Flips miss the correlation that mild weights leave, and a slope that rests on a few rows, as a rare
    # level's does, can look too sure by chance. So no slope is surer than the model of the errors allows.
    shortfall = np.maximum(
        _modelled_variances(fit, full, seed, runner) - np.mean(noise[:fixed] ** 2, axis=1), 0
    )
    noise[:fixed] += np.sqrt(shortfall)[:, None] * normals[:fixed]
    errors = solution.spread(noise + solution.solve(solution.prior_pulls(normals)))
    return errors + _leaks(fit, omitted, normals) if omitted.any() else errors


def _leaks(fit: Fit, omitted: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """What fresh draws of the omitted surfaces add to the errors of all the coefficients."""
    solution, terms, system = fit.solution, fit.terms, fit.solution.system
    variances = np.r_[np.zeros(terms.fixed), np.repeat(omitted, system.widths)]
    surfaces, columns = normals * np.sqrt(variances * solution.dispersion)[:, None], np.flatnonzero(variances)
    pulls = product(system.gram[np.ix_(solution.active, columns)], surfaces[columns])
    errors = solution.spread(solution.solve(pulls))
    # The effect of a level that few rows have is its average where they are, not a guess at the whole map's.
    for term, rows in enumerate(unusual_rows(fit.rows.z).T, start=1):
        if rows.mean() < _FEW_ROWS:
            own, basis = terms.slope_basis(fit.rows, term)
            errors[term] -= np.einsum("b,br->r", basis[rows].mean(axis=0), surfaces[own])
    return errors


def _marks(
    estimates: np.ndarray, basis: np.ndarray, draws: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors, and the signs at as many places as can all be right together with chance 1 − alpha.

    That is an excursion set (Bolin and Lindgren 2015). The estimates' errors are `basis` times `draws`.
    """
    errors, worst = np.empty(len(estimates)), np.zeros(draws.shape[1])
    unit = np.abs(draws).max()
    single = (draws / unit).astype(np.float32)
    for start in range(0, len(estimates), _STRIP):
        strip = slice(start, start + _STRIP)
        simulated = product(basis[strip].astype(np.float32), single)
        errors[strip] = unit * np.sqrt(np.einsum("nr,nr->n", simulated, simulated) / len(worst))
        sizes = (np.abs(estimates[strip]) / unit).astype(np.float32)[:, None]
        simulated *= np.sign(estimates[strip]).astype(np.float32)[:, None]
        statistics = (np.abs(estimates[strip]) / errors[strip]).astype(np.float32)[:, None]
        np.maximum(worst, ((simulated >= sizes) * statistics).max(axis=0), out=worst)
    critical = max(np.sort(worst)[-1 - int(alpha * len(worst))] * (1 + 1e-6), critical_value(alpha, np.inf))
    return errors, np.sign(estimates) * (np.abs(estimates) > critical * errors)


@dataclass(frozen=True, eq=False)
class Surface:
    """A slope at each row, in the fit's units, with the marks of its sign and of its gap from the average."""

    values: np.ndarray
    standard_errors: np.ndarray
    significant: np.ndarray
    differs: np.ndarray

    @classmethod
    def of(cls, fit: Fit, term: int, average: float, draws: np.ndarray, alpha: float) -> Surface:
        """The two kinds of mark share the risk `alpha`."""
        columns, basis = fit.terms.slope_basis(fit.rows, term)
        gaps = np.einsum("nb,b->n", basis, fit.solution.coefficients[columns])
        with_ones = np.column_stack([np.ones(len(basis)), basis])
        errors, significant = _marks(average + gaps, with_ones, draws[np.r_[term, columns]], alpha / 2)
        return cls(average + gaps, errors, significant, _marks(gaps, basis, draws[columns], alpha / 2)[1])
