"""Least squares in which some terms are global: mixed GWR."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.blas import product
from ...runtime.parallel import Runner
from ..global_terms import GlobalTerms
from ..local_fit import Evaluation, every_term
from ..plan import Plan
from ..smoother import Smoother
from .least_squares import LinearFit, fit_plainly
from .linear_data import LinearData


@dataclass(frozen=True, eq=False)
class _Map:
    """What variances need: `both` is [G, A′], and `covariance` is AA′."""

    smoother: Smoother
    both: np.ndarray
    covariance: np.ndarray

    def variances(self, rows: np.ndarray, near: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Of local estimates, given by (…, reach) rows on y − Ga, plus `own` (…, g) times the
        global effects.
        """
        through, crossed = np.split(product(rows, self.both[near]), 2, axis=-1)
        net = own - through
        shared = np.einsum("...g,...g->...", net, 2 * crossed + product(net, self.covariance))
        return np.maximum(np.einsum("...m,...m->...", rows, rows) + shared, 0)


def _variance_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    linear: _Map,
    x: tuple[np.ndarray, np.ndarray],
    shifts: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """For the fitted values at the local and global columns `x`; and with `shifts`, for the coefficients."""
    fitted, coefficients = [], []
    for tile in hoods.tiles(chunk, [bandwidth]):
        (operator,) = linear.smoother.rows(tile)
        fitted.append(linear.variances(operator.hat(x[0][tile.locations].T), tile.rows, x[1][tile.locations]))
        if shifts is not None:
            coefficients.append(linear.variances(operator.coefficients(), tile.rows, shifts[:, None]))
    found = {"fitted": np.concatenate(fitted)}
    return found if shifts is None else {**found, "coefficients": np.hstack(coefficients)}


def whole_map_effects(data: LinearData) -> np.ndarray:
    design = data.design
    return np.einsum(
        "ij,j->i", design.inverse_gram, np.einsum("np,n->p", design.weighted, data.weighted_response)
    )


def without_held(data: LinearData, held: tuple[str, ...], effects: np.ndarray) -> LinearData:
    """The local terms, and the response less the held ones at these (p,) scaled effects."""
    is_held = data.design.terms_of(held)
    known = np.einsum("ng,g->n", data.design.scaled[:, is_held], effects[is_held])
    return replace(data, design=data.design.without(held), response=data.response - known)


def global_effects(
    data: LinearData, hoods: Neighbourhoods, bandwidth: float, held: tuple[str, ...], runner: Runner
) -> tuple[np.ndarray, GlobalTerms]:
    """(p,) scaled effects. Those of the local and the absorbed terms are the whole-map model's."""
    effects, design = whole_map_effects(data), data.design
    rest = without_held(data, held, effects).response * design.root_weight
    terms = GlobalTerms.of(hoods, bandwidth, design, held, runner, rest)
    effects[terms.terms] += terms.effects
    return effects, terms


@dataclass(frozen=True, eq=False)
class MixedFit(LinearFit):
    """`partial` is the fit of the local terms to the response less the global ones."""

    partial: LinearFit
    effects: np.ndarray
    estimated: np.ndarray
    linear_map: _Map

    @property
    def linear(self) -> LinearFit:
        return self.partial

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        data, held = self.data, self.held
        local = self.partial.evaluate(targets, x[:, ~held], runner.part(0, 0.5))
        variance = np.zeros(len(x))
        if x.any():
            split = x[:, ~held], x[:, self.estimated]
            variance = targets.collect(
                runner.part(0.5, 1), _variance_chunk, self.bandwidth, self.linear_map, split, None
            )["fitted"]
        return Evaluation(
            every_term(self.design, held, local.coefficients, self.effects * data.scale),
            local.status,
            local.eta + np.einsum("ng,g->n", x[:, held], self.effects[held]) * data.scale,
            variance * self.sigma2,
        )


def fit_mixed(plan: Plan, data: LinearData, runner: Runner) -> MixedFit:
    design, held = data.design, data.design.terms_of(plan.held)
    effects, terms = global_effects(data, plan.hoods, plan.bandwidth, plan.held, runner.part(0, 0.2))
    operator = terms.operator(runner.part(0.2, 0.4))
    partial = fit_plainly(
        replace(plan, hoods=terms.hoods), without_held(data, plan.held, effects), runner.part(0.4, 0.7)
    )
    partial = replace(partial, hoods=plan.hoods)
    linear = _Map(terms.smoother, np.hstack([terms.columns, operator]), product(operator.T, operator))
    # The intercept in the user's units takes a part of each global effect, since columns are centred.
    shifts = design.to_raw[np.ix_(~held, terms.terms)]
    found = partial.pinned.collect(
        runner.part(0.7, 1),
        _variance_chunk,
        plan.bandwidth,
        linear,
        (partial.design.weighted, terms.columns),
        shifts,
    )
    beta, variances = np.tile(effects, (len(operator), 1)), np.full(design.scaled.shape, np.nan)
    beta[:, ~held], variances[:, ~held] = partial.scaled_coefficients, found["coefficients"]
    variances[:, terms.terms] = np.diag(linear.covariance) / design.scale[terms.terms] ** 2
    beta[~partial.fitted] = variances[~partial.fitted] = np.nan
    influence = partial.influence + np.einsum("ng,ng->n", terms.left, operator)
    absorbed = tuple(design.terms[term] for term in terms.absorbed)
    members = {name: getattr(partial, name) for name in LinearFit.__dataclass_fields__}
    members.update(
        failed=np.where(partial.fitted, partial.failed, np.flatnonzero(~held)[partial.failed]),
        influence=influence,
        adjustments=replace(partial.adjustments, held=plan.held, sparse=plan.sparse, absorbed=absorbed),
        data=data,
        scaled_coefficients=beta,
        unit_variances=variances,
        trace_s=float(np.nansum(influence)),
        trace_sts=float(np.nansum(found["fitted"])),
    )
    return MixedFit(**members, partial=partial, effects=effects, estimated=terms.terms, linear_map=linear)
