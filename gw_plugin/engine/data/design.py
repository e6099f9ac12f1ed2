"""The design matrix: checked, with dummies added, and centred and scaled for the solves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..base.status import statuses
from ..geometry.space import Space
from ..linalg.blas import product
from ..linalg.moments import packed_products, robust_centre_and_scale, with_ones
from ..linalg.solve import ABSOLUTE_PIVOT, apply, diagonal, dot, invert, solve
from .categories import Coding

INTERCEPT = "intercept"
MOST_TERMS = 100
FEWEST_ROWS = 5


@dataclass(frozen=True, eq=False)
class Design:
    """`scaled` is (n, p), with ones first. `to_raw` takes its coefficients to the user's units.

    `sample_weight` is each row's own weight, a precision that multiplies its kernel weights, in
    units of the caller's `weight_unit`. A local system whose condition number passes
    `condition_limit` gets a ridge.

    `levels` counts the parameters that taking out the units' means has spent. The intercept is then idle if
    those means are zero in every window, which leaves it nothing to fit.
    """

    terms: tuple[str, ...]
    codings: tuple[Coding, ...]
    scaled: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    sample_weight: np.ndarray
    weight_unit: float = 1.0
    condition_limit: float = math.inf
    levels: int = 0
    idle_intercept: bool = False

    @classmethod
    def of(cls, predictors: np.ndarray, names: Sequence[str], codings: tuple[Coding, ...] = ()) -> Design:
        centre, scale = robust_centre_and_scale(predictors)
        centre, scale = np.r_[0.0, centre], np.r_[1.0, scale]
        scaled = (with_ones(predictors) - centre) / scale
        return cls((INTERCEPT, *names), codings, scaled, centre, scale, np.ones(len(scaled)))

    @property
    def size(self) -> int:
        return len(self.terms)

    @property
    def numeric_names(self) -> tuple[str, ...]:
        return self.terms[1 : self.size - sum(len(coding.terms) for coding in self.codings)]

    @property
    def raw(self) -> np.ndarray:
        return self.scaled * self.scale + self.centre

    @property
    def to_raw(self) -> np.ndarray:
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        return matrix

    @cached_property
    def root_weight(self) -> np.ndarray:
        return np.sqrt(self.sample_weight)

    @cached_property
    def weighted(self) -> np.ndarray:
        """The rows times the roots of their own weights. In these terms every row weighs 1."""
        return self.scaled if (self.sample_weight == 1).all() else self.scaled * self.root_weight[:, None]

    def products(self) -> np.ndarray:
        return packed_products(self.weighted)

    @cached_property
    def gram(self) -> np.ndarray:
        return product(self.weighted.T, self.weighted)

    @property
    def inverse_gram(self) -> np.ndarray:
        return invert(self.gram[..., None])[0][..., 0]

    def raw_variances(self, covariance: np.ndarray) -> np.ndarray:
        """(p, …) variances in the user's units, from the scaled coefficients' covariance."""
        variances = diagonal(covariance) / self.scale[:, None] ** 2
        shift = self.to_raw[0][:, None]
        variances[0] = dot(shift, apply(covariance, shift))
        return np.maximum(variances, 0.0)

    def scale_rows(self, predictors: np.ndarray) -> np.ndarray:
        return (with_ones(predictors) - self.centre) / self.scale

    @property
    def fields(self) -> dict[str, list[int]]:
        """Each predictor's terms: its own, or its dummies."""
        coded = {coding.name: [self.terms.index(term) for term in coding.terms] for coding in self.codings}
        return {**{name: [index] for index, name in enumerate(self.numeric_names, start=1)}, **coded}

    def terms_of(self, fields: Sequence[str]) -> np.ndarray:
        """(p,): which terms belong to these predictors."""
        known = self.fields
        return np.isin(np.arange(self.size), [term for field in fields for term in known[field]])

    def keep(self, terms: Sequence[int] | np.ndarray) -> Design:
        names, terms = tuple(self.terms[term] for term in terms), list(terms)
        return replace(
            self,
            terms=names,
            codings=tuple(coding for coding in self.codings if set(coding.terms) <= set(names)),
            scaled=np.ascontiguousarray(self.scaled[:, terms]),
            centre=self.centre[terms],
            scale=self.scale[terms],
        )

    def without(self, fields: Sequence[str]) -> Design:
        return self.keep(np.flatnonzero(~self.terms_of(fields))) if fields else self

    def weighted_by(self, sample_weight: Any) -> Design:
        """With a caller's case weights, scaled to a mean of 1."""
        if sample_weight is None:
            return self
        weights = case_weights(sample_weight, len(self.scaled))
        return replace(self, sample_weight=weights / weights.mean(), weight_unit=float(weights.mean()))

    def reweighted(self, weights: np.ndarray) -> Design:
        """With the rows' own weights multiplied by these."""
        return replace(self, sample_weight=self.sample_weight * weights)

    def checked_fields(self, names: Any) -> tuple[str, ...]:
        """The predictors that a caller names, in the design's order. A dummy stands for its whole field."""
        known = self.fields
        owners = {
            **{self.terms[term]: name for name in known for term in known[name]},
            **{n: n for n in known},
        }
        wanted = [names] if isinstance(names, str) else [str(name) for name in names]
        for name in wanted:
            if name not in owners:
                raise InputError(
                    f"'{name}' is to be held global, but it is not one of the predictors "
                    f"({', '.join(known)}). Add it to them, or take it off the global terms."
                )
        return tuple(name for name in known if name in {owners[each] for each in wanted})

    def describe(self, term: int) -> str:
        for coding in self.codings:
            if self.terms[term] in coding.terms:
                level = coding.levels[1 + coding.terms.index(self.terms[term])]
                return f"level '{level}' of '{coding.name}'"
        return f"'{self.terms[term]}'"

    def why_singular(self, term: int) -> str:
        if term == 0:
            return "no rows are within reach"
        for coding in self.codings:
            if self.terms[term] in coding.terms:
                return (
                    f"{self.describe(term)} or the base level "
                    f"'{coding.levels[0]}' is absent or collinear nearby"
                )
        return f"{self.describe(term)} is constant or collinear nearby"

    def status(self, failed: np.ndarray) -> np.ndarray:
        """Each row's status, from the first term that failed there."""
        return statuses(failed, lambda term: f"singular: {self.why_singular(term)}")

    def dependencies(self) -> dict[int, list[int]]:
        """For each term that earlier ones determine exactly, which those are."""
        lengths = np.sqrt(np.diag(self.gram))
        gram = self.gram / np.outer(lengths, lengths)
        kept, dependent = [0], {}
        for term in range(1, self.size):
            loadings = solve(gram[np.ix_(kept, kept)][..., None], gram[kept, term, None])[0][:, 0]
            if 1 - loadings @ gram[kept, term] > 2 * ABSOLUTE_PIVOT:
                kept.append(term)
            else:
                dependent[term] = [k for k, loading in zip(kept, loadings) if k and abs(loading) > 1e-6]
        return dependent


def case_weights(values: Any, count: int) -> np.ndarray:
    name = checks.name_of(values, None, "sample_weight")
    weights = checks.vector(values, name, count)
    if (row := checks.first(weights <= 0)) is not None:
        raise InputError(
            f"The case weight '{name}' is {weights[row]:g} in row {row}. It must be positive, such as a "
            "population or a precision. Correct it, or leave that row out."
        )
    return weights


def require_rows(count: int, needed: int, purpose: str) -> None:
    if count < needed:
        raise InputError(
            f"Too few rows: {count} are usable, and {purpose} needs at least {needed}. "
            "Use more features or fewer variables."
        )


def make_design(
    space: Space, X: Any, names: Any, categorical: Mapping[str, Any] | None, *, full_rank: bool = True
) -> Design:
    """With `full_rank` off, collinear predictors and more terms than rows are let through."""
    count = len(space)
    predictors, labels = checks.table(X, names, count)
    groups = {} if categorical is None else {str(name): values for name, values in categorical.items()}
    codings = tuple(Coding.learn(name, values, space.order) for name, values in groups.items())
    terms = (INTERCEPT, *labels, *(term for coding in codings for term in coding.terms))
    _check_terms(terms, groups)
    require_rows(count, len(terms) + 3 if full_rank else FEWEST_ROWS, f"a model with {len(terms)} terms")
    for column, name in zip(predictors.T, labels):
        checks.require_variation(column, name)
    predictors = np.column_stack([predictors, *(c.dummies(groups[c.name], count)[0] for c in codings)])
    design = Design.of(predictors, terms[1:], codings)
    if full_rank and (dependent := design.dependencies()):
        term = min(dependent)
        raise InputError(
            f"Exactly collinear predictors: {design.describe(term)} can be computed from "
            f"{', '.join(map(design.describe, dependent[term]))}, so their effects cannot be told apart. "
            "Leave one of them out, or use the lasso."
        )
    return design


def _check_terms(terms: tuple[str, ...], groups: Mapping[str, Any]) -> None:
    if len(terms) == 1:
        raise InputError("There is no predictor. Choose at least one numeric or categorical predictor.")
    if len(terms) > MOST_TERMS:
        raise InputError(
            f"The model has {len(terms)} terms, and the limit is "
            f"{MOST_TERMS}. Use fewer predictors or levels."
        )
    for index, term in enumerate(terms):
        if term in terms[:index]:
            raise InputError(f"Two terms would both be called '{term}'. Rename that field.")
        if index and term in groups:
            raise InputError(f"'{term}' is both a numeric and a categorical predictor. Choose it once.")
