"""A level for each unit, in any local model: fit what changes within units, then put the levels back.

Each unit's mean is taken out of the predictors and the response (Yu 2010), and the overall mean is added
again. For counts, the levels come from one regression for the whole map, and join the exposure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..base.errors import InputError
from ..data.design import Design
from ..data.problem import Problem
from ..data.units import UnitMeans, Units
from ..families.family import Response
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.sums.choice import weighted_sums
from ..linalg.blas import inverse_of, product
from ..runtime.parallel import Runner, checkpoint
from ..search.criteria import OWN_FIT, leave_one_out
from .local_fit import LocalFit
from .measures import Estimates, GlobalEstimates, Measures, own_criteria
from .side_by_side import LikelihoodRows

Fitted = TypeVar("Fitted", bound=Measures)

_MOST_STEPS = 50
_SETTLED = 1e-10
_LONGEST_STEP = 2.0
# A unit with no events at all would have a level of minus infinity, so it is credited with this many.
_NO_EVENTS = 1e-8
# Keeps the regression of the levels on the units' means solvable, whatever those are.
_RIDGE = 1e-8


def _check(units: Units, design: Design, response: Response) -> None:
    if not response.family.absorbs_levels:
        raise InputError(
            f"In the {response.family.words.title} family, a level for each unit of '{units.name}' would "
            "bias this model. Use the effects model, which takes units in every family; or for counts, the "
            "quasi-Poisson family."
        )
    if not (changing := units.changing(design.scaled[:, 1:])).all():
        raise InputError(
            f"{design.describe(1 + int(changing.argmin()))} never changes within a unit of '{units.name}', "
            "so the units' own levels take over its effect. Leave it out, or use the effects model, which "
            "estimates it by comparing units."
        )
    if not units.changing(response.y[:1].T / response.y[1:].T)[0]:
        raise InputError(
            f"'{response.name}' never changes within a unit of '{units.name}', which leaves nothing to "
            "explain. Clear the unit, and keep one row for each."
        )


def _count_levels(units: Units, design: Design, response: Response) -> tuple[np.ndarray, np.ndarray]:
    """The linear predictor and the working weights of one Poisson regression with a level for each unit."""
    (counts, exposure), own, x = response.y, design.sample_weight, design.scaled[:, 1:]
    events, beta = np.bincount(units.codes, own * counts), np.zeros(x.shape[1])
    events = np.maximum(events, _NO_EVENTS * events.mean())
    for _ in range(_MOST_STEPS):
        checkpoint()
        line = np.einsum("nk,k->n", units.within(x, own), beta)
        eta = line + np.log(events / np.bincount(units.codes, own * exposure * np.exp(line)))[units.codes]
        mean = exposure * np.exp(eta)
        inside = units.within(x, own * mean)
        information = product(inside.T * (own * mean), inside)
        step = inverse_of(information) @ np.einsum("nk,n->k", inside, own * (counts - mean))
        if np.abs(step).max() < _SETTLED:
            break
        beta += step * min(1.0, _LONGEST_STEP / np.abs(product(inside, step[:, None])).max())
    return eta, own * mean


def _window_shares(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, weight: np.ndarray
) -> dict[str, np.ndarray]:
    total, squares = weighted_sums(chunk, hoods, [bandwidth], weight[:, None], (1, 2))[0][:, 0, 0]
    return {"hat": weight[chunk] / total, "norm2": weight[chunk] * squares / total**2}


@dataclass(frozen=True, eq=False)
class Within:
    """What was taken out of the `design` and the `response`: each unit's `shifts` of the linear predictor,
    and its `means` of the scaled design, whose overall means are `centre`. `weight` is each row's in those.
    """

    units: Units
    design: Design
    response: Response
    weight: np.ndarray
    means: UnitMeans
    centre: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, problem: Problem, response: Response) -> Within | None:
        """None if the problem has no units."""
        units, design = problem.units, problem.design
        if units is None:
            return None
        _check(units, design, response)
        eta, weight = response.y[0], design.sample_weight
        if not response.family.linear:
            eta, weight = _count_levels(units, design, response)
        shifts = units.means(eta[:, None], weight)[:, 0] - np.average(eta, weights=weight)
        centre = np.average(design.scaled, axis=0, weights=weight)
        return cls(
            units, design, response, weight, UnitMeans.of(units, design.scaled, weight), centre, shifts
        )

    def inside(self, x: np.ndarray, means: np.ndarray, *, raw: bool = False) -> np.ndarray:
        """Rows of the scaled design as the local model has them, given their units' means."""
        scaled = np.column_stack([x[:, 0], (x - means + self.centre)[:, 1:]])
        return scaled * self.design.scale + self.design.centre if raw else scaled

    def with_levels(self, coefficients: np.ndarray, means: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The local model's (m, p) coefficients, with each row's unit's level as its intercept."""
        moved = np.sum((coefficients * (means - self.centre) * self.design.scale)[:, 1:], axis=1)
        return np.column_stack([coefficients[:, 0] + shifts - moved, coefficients[:, 1:]])

    def level_variances(self, whole: Measures) -> np.ndarray:
        """What noise adds to each unit's shift."""
        dispersion = 1.0 if self.response.family.has_known_variance else whole.sigma2
        return np.asarray(dispersion / np.bincount(self.units.codes, self.weight))

    @cached_property
    def inner_response(self) -> Response:
        (values, sizes), shifts = self.response.y, self.shifts[self.units.codes]
        y = [values - shifts, sizes] if self.response.family.linear else [values, sizes * np.exp(shifts)]
        return replace(self.response, y=np.array(y))

    def problem(self, given: Problem, *, whole_units: bool) -> Problem:
        """For the local model. `whole_units` says that its windows weigh the rows of one place alike."""
        at_one_place = not self.units.changing(given.space.places[:, None].astype(float))[0]
        design = replace(
            self.design,
            scaled=self.inside(self.design.scaled, self.means.means[self.units.codes]),
            levels=self.units.count - 1,
            idle_intercept=self.response.family.linear and whole_units and at_one_place,
        )
        if dependent := design.dependencies():
            term = min(dependent)
            raise InputError(
                f"Within the units of '{self.units.name}', {design.describe(term)} can be computed from "
                f"{', '.join(map(design.describe, dependent[term]))}, as age can from the year. Leave one "
                "out."
            )
        return replace(given, design=design)

    @property
    def warnings(self) -> list[str]:
        single = int(np.sum(self.units.sizes == 1))
        line = f"{single:,} unit(s) of '{self.units.name}' have one row, which says nothing about any effect."
        return [line] * bool(single)

    def _counted(self, fit: Fitted, hat: np.ndarray, parameters: float) -> Fitted:
        """With the units' levels in place of an intercept that had this share in each row's own fit."""
        rows, family = fit.by_row, self.response.family
        influence = np.minimum(rows.influence - hat + self.units.shares(self.weight), 1.0)
        more = leave_one_out(1 - rows.influence, influence)
        rows = replace(rows, influence=influence, left_out=rows.left_out * more)
        if isinstance(rows, LikelihoodRows):
            rows = replace(rows, eta_without=rows.eta + (rows.eta_without - rows.eta) * more)
        enp, count = fit.enp - parameters + self.units.count, rows.counted.sum()
        if not count - enp > OWN_FIT:
            raise InputError(
                f"The {self.units.count:,} levels of '{self.units.name}' and the local fits use up all the "
                "rows. Widen the bandwidth, or use fewer predictors."
            )
        changes = {"enp": enp, "trace_s": float(np.nansum(influence)), **own_criteria(rows)}
        if family.linear and isinstance(fit, (Estimates, GlobalEstimates)):
            changes["degrees_of_freedom"] = count - enp
        return replace(fit, sigma2=fit.sigma2 * (count - fit.enp) / (count - enp), **changes)

    def _wider(self, before: Measures, after: Measures) -> float:
        """The factor on the standard errors. A likelihood's dispersion has counted the levels already."""
        is_linear = self.response.family.linear and before.sigma2 > 0
        return math.sqrt(after.sigma2 / before.sigma2) if is_linear else 1.0

    def measures(self, fit: Fitted) -> Fitted:
        """With the units' levels counted, in place of one intercept for the whole map."""
        return self._counted(fit, self.weight / self.weight.sum(), 1.0)

    def global_estimates(self, fit: GlobalEstimates) -> GlobalEstimates:
        whole = self.measures(fit)
        wider = self._wider(fit, whole)
        return replace(
            whole, standard_errors=fit.standard_errors * wider, covariance=fit.covariance * wider**2
        )

    def estimates(self, fit: LocalFit, inner: Estimates, runner: Runner, *, is_local: bool) -> Estimates:
        """Each row's intercept is then its unit's level. `is_local` says whether the fit's own is local."""
        hat, parameters = self.weight / self.weight.sum(), 1.0
        if is_local and fit.design.idle_intercept:
            found = fit.pinned.collect(runner.quiet(), _window_shares, fit.bandwidth, self.weight)
            hat, parameters = found["hat"], float(np.sum((2 * found["hat"] - found["norm2"])[fit.fitted]))
        whole, codes, design = self._counted(inner, hat, parameters), self.units.codes, self.design
        wider, influence = self._wider(inner, whole), whole.by_row.influence
        means, errors = self.means.means[codes], inner.standard_errors * wider
        to_origin = (means * design.scale + design.centre) / fit.design.scale
        to_origin[:, 0] = 0
        of_slopes = fit.evaluate(fit.hoods, to_origin, runner).variance * wider**2
        errors[:, 0] = np.sqrt(of_slopes + self.level_variances(whole)[codes])
        return replace(
            whole,
            y=self.response.y[0],
            coefficients=self.with_levels(inner.coefficients, means, self.shifts[codes]),
            standard_errors=np.where(np.isnan(inner.standard_errors), np.nan, errors),
            predicted=self.response.y[0] - inner.residuals,
            std_residuals=inner.std_residuals
            / wider
            * np.sqrt(leave_one_out(1 - inner.influence, influence)),
            influence=influence,
        )

    def shifts_at(
        self, unit: np.ndarray, means: np.ndarray, doubts: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For other rows: the shift of their units, and its variance, apart from the noise in a known one's.

        A new unit's comes from a regression of the shifts on the means. `doubts` are the variances of its
        `means`, which matter as far as that regression differs from the scaled `slopes` within units.
        """
        known, is_new = self.means.means, unit >= self.units.count
        sound = np.bincount(self.units.codes, self.weight) > math.sqrt(_NO_EVENTS) * self.weight.mean()
        x, y = known[sound], self.shifts[sound]
        inverse = inverse_of(product(x.T, x) + _RIDGE * len(x) * np.eye(x.shape[1]))
        between = inverse @ np.einsum("up,u->p", x, y)
        variance = np.sum((y - np.einsum("up,p->u", x, between)) ** 2) / max(len(x) - x.shape[1] - 2, 1)
        unknown = variance * (1 + np.einsum("mp,mp->m", product(means, inverse), means))
        unknown += np.sum((doubts * (between - slopes) ** 2)[:, 1:], axis=1)
        shifts = np.where(
            is_new, np.einsum("mp,p->m", means, between), self.shifts[np.where(is_new, 0, unit)]
        )
        return shifts, unknown * is_new
