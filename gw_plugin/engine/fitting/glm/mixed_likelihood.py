"""Local likelihood in which some terms are global, by profile likelihood (Severini and Staniswalis 1994).

Given the global effects a, the local terms are fitted with Ga as an offset. The effects then take a
scoring step that allows for how the local coefficients would answer. For least squares this is `mixed.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...families.likelihood import Likelihood, Shifted
from ...geometry.neighbourhoods import Neighbourhoods
from ...linalg.blas import product
from ...linalg.solve import NONE_FAILED, invert
from ...runtime.parallel import Runner
from ..global_terms import GlobalTerms
from ..local_fit import Evaluation, every_term
from ..plan import Plan
from .firth import best_fit, leverage, penalised
from .fisher import LikelihoodData, Rows
from .likelihood import GlobalMaximum, LocalMaxima, evaluate_maxima, maximise_plainly

# The global effects count as found once a step gains less deviance than this: to steer a search,
ROUGH = 0.3
# and for a result.
FINE = 1e-8
# Steps towards them, at most.
_MOST_STEPS = 25
# The most that one step may change a scaled effect.
_LONGEST_STEP = 2.0
# An effect that has run this far from the whole-map model's has no finite estimate.
_RUNAWAY = 7.0


@dataclass(frozen=True, eq=False)
class Held:
    """Global terms at some effects, which are (predictors, p) and scaled; 0 for the local terms.

    `terms` are those whose effects are estimated, in each of the linear predictors `using` them.
    """

    data: LikelihoodData
    whole: GlobalMaximum
    fields: tuple[str, ...]
    terms: np.ndarray
    effects: np.ndarray

    @classmethod
    def as_in(cls, data: LikelihoodData, whole: GlobalMaximum, fields: tuple[str, ...]) -> Held:
        is_held, effects = data.design.terms_of(fields), np.zeros((len(data.widths), data.design.size))
        for row, part, width in zip(effects, data.parts, data.widths):
            row[:width] = whole.beta[part, 0] * is_held[:width]
        return cls(data, whole, fields, np.flatnonzero(is_held), effects)

    @property
    def using(self) -> list[int]:
        return [index for index, width in enumerate(self.data.widths) if width > 1]

    @property
    def is_local(self) -> np.ndarray:
        return self.data.local_coefficients(self.fields)

    @property
    def start(self) -> np.ndarray:
        return self.whole.beta[self.is_local]

    def offsets(self, x: np.ndarray) -> np.ndarray:
        return np.einsum("lp,np->ln", self.effects, x)

    def local_data(self) -> LikelihoodData:
        data, design = self.data, self.data.design.without(self.fields)
        return LikelihoodData(
            design,
            Shifted(data.likelihood, len(data.widths)),
            np.vstack([data.y, self.offsets(data.design.scaled)]),
            tuple(min(width, design.size) for width in data.widths),
            data.firth,
        )

    def slopes(self, local: LikelihoodData, answers: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(predictors, n, effects): how the linear predictors at rows `x` move with the global effects."""
        own, count = x[:, ~self.data.design.terms_of(self.fields)], len(self.terms)
        slopes = np.array(
            [
                np.einsum("np,npg->ng", own[:, :width], answers[:, part])
                for part, width in zip(local.parts, local.widths)
            ]
        )
        for place, predictor in enumerate(self.using):
            slopes[predictor, :, place * count : (place + 1) * count] += x[:, self.terms]
        return slopes


def _answers_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    data: LikelihoodData,
    starts: np.ndarray,
    columns: np.ndarray,
    using: list[int],
    tolerance: float,
) -> dict[str, np.ndarray]:
    """The local coefficients, and their (size, effects) derivatives by the global effects."""
    betas, answers = [], []
    for tile in hoods.tiles(chunk, [bandwidth]):
        rows, weights, start = Rows(data, tile.rows), tile.weights(), starts[tile.locations].T
        found = best_fit(rows, weights, start, tolerance)
        beta = np.where(found.failed == NONE_FAILED, found.beta, start)
        information = rows.derivatives(product(rows.padded(beta), rows.x_by_term), slice(None))[1]
        crossed = np.zeros((data.size, len(weights), len(using), columns.shape[1]))
        for block, own in zip(data.likelihood.blocks, information):
            for first, second in {block, block[::-1]}:
                if second in using:
                    pulls = rows.x.T[: data.widths[first], None] * (own * weights)
                    crossed[data.parts[first], :, using.index(second)] = product(pulls, columns[tile.rows])
        betas.append(found.beta)
        crossed = crossed.reshape(data.size, len(weights), -1)
        answers.append(-np.einsum("ijt,jtg->igt", invert(found.information)[0], crossed))
    return {"beta": np.hstack(betas), "answers": np.concatenate(answers, axis=-1)}


@dataclass(frozen=True, eq=False)
class Profile:
    """The global effects' `covariance`, and at each row the local `answers` to them and its `leverage`.

    `shift` is how far a row's own outcome has moved its first linear predictor through them.
    """

    held: Held
    covariance: np.ndarray
    answers: np.ndarray
    leverage: np.ndarray
    shift: np.ndarray
    firth: bool


def _answers(
    held: Held, hoods: Neighbourhoods, bandwidth: float, starts: np.ndarray, tolerance: float, runner: Runner
) -> dict[str, np.ndarray]:
    columns = np.ascontiguousarray(held.data.design.scaled[:, held.terms])
    return hoods.collect(
        runner, _answers_chunk, bandwidth, held.local_data(), starts, columns, held.using, tolerance
    )


def _inverse_information(
    likelihood: Likelihood, information: list[np.ndarray], slopes: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    half = np.zeros((slopes.shape[2],) * 2)
    for (first, second), own in zip(likelihood.blocks, information):
        half += product(slopes[first].T, slopes[second] * (weight * own)[:, None]) / (1 + (first == second))
    return invert((half + half.T)[..., None])[0][..., 0] if half.size else half


def profile(held: Held, hoods: Neighbourhoods, bandwidth: float, tolerance: float, runner: Runner) -> Profile:
    data, design, first = held.data, held.data.design, held.effects
    held = replace(held, terms=GlobalTerms.of(hoods, bandwidth, design, held.fields, runner.quiet()).terms)
    likelihood, firth = data.likelihood, held.whole.penalised
    starts = np.tile(held.start.T, (len(design.scaled), 1))
    for done in range(_MOST_STEPS):
        runner.progress.update(1 - 0.7**done)
        local, found = (
            held.local_data(),
            _answers(held, hoods, bandwidth, starts, tolerance / 100, runner.quiet()),
        )
        fitted = np.isfinite(found["beta"][:, 0])
        starts[fitted] = found["beta"][fitted]
        eta = local.eta(starts.T, local.design.scaled.T) + held.offsets(design.scaled)
        slopes, weight = (
            np.nan_to_num(held.slopes(local, found["answers"], design.scaled)),
            design.sample_weight * fitted,
        )
        scores, information = likelihood.derivatives(eta, data.y)
        covariance = inverse = _inverse_information(likelihood, information, slopes, weight)
        variances = [
            np.einsum("ng,ng->n", product(slopes[a], covariance), slopes[b]) for a, b in likelihood.blocks
        ]
        hat, shift = weight * leverage(likelihood, information, variances), weight * variances[0] * scores[0]
        if firth:
            scores, information = penalised(likelihood, eta, data.y, variances)
            inverse = _inverse_information(likelihood, information, slopes, weight)
        gradient = np.einsum("lng,ln->g", slopes, np.array(scores) * weight)
        step = np.einsum("gh,h->g", inverse, gradient)
        result = Profile(held, covariance, found["answers"], hat, shift, firth)
        # A runaway effect gains ever less while its steps stay long, so both must be small.
        if not (step @ gradient > tolerance or np.abs(step).max(initial=0) > 0.5):
            break
        effects = held.effects.copy()
        step = step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
        effects[np.ix_(np.array(held.using), held.terms)] += step.reshape(len(held.using), -1)
        if not firth and np.abs(effects - first).max() > _RUNAWAY:
            firth, effects = True, first
        held = replace(held, effects=effects)
    return result


@dataclass(frozen=True, eq=False)
class MixedMaxima(LocalMaxima):
    profile: Profile

    def evaluate(self, targets: Neighbourhoods, x: np.ndarray, runner: Runner) -> Evaluation:
        held, design = self.profile.held, self.data.design
        is_held, data = design.terms_of(held.fields), held.local_data()
        local = evaluate_maxima(
            data, held.start, targets, self.bandwidth, x[:, ~is_held], runner.part(0, 0.5)
        )
        variance = local.variance
        if x.any():
            starts = np.tile(held.start.T, (len(x), 1))
            answers = _answers(held, targets, self.bandwidth, starts, FINE, runner.part(0.5, 1))["answers"]
            (slopes,) = held.slopes(data, answers, x)
            variance = variance + np.einsum("ng,ng->n", product(slopes, self.profile.covariance), slopes)
        coefficients = every_term(design, is_held, local.coefficients, held.effects[0])
        return Evaluation(coefficients, local.status, local.eta + held.offsets(x)[0], variance, local.firth)


def _added_variances(found: Profile, local: LikelihoodData) -> np.ndarray:
    """(n, size): what the global effects' uncertainty adds to each coefficient's variance."""
    held, design, count = found.held, found.held.data.design, len(found.held.terms)
    is_held, added = design.terms_of(held.fields), []
    for predictor, (part, width) in enumerate(zip(local.parts, local.widths)):
        slopes = np.einsum("ij,njg->nig", local.design.to_raw[:width, :width], found.answers[:, part])
        variances = np.full((len(slopes), held.data.widths[predictor]), np.nan)
        if predictor in held.using:
            own = slice(held.using.index(predictor) * count, (held.using.index(predictor) + 1) * count)
            slopes[:, 0, own] += design.to_raw[0, held.terms]
            variances[:, held.terms] = np.diag(found.covariance)[own] / design.scale[held.terms] ** 2
        variances[:, ~is_held[: variances.shape[1]]] = np.einsum(
            "nig,gh,nih->ni", slopes, found.covariance, slopes, optimize=True
        )
        added.append(variances)
    return np.hstack(added)


def maximise_mixed(
    plan: Plan, data: LikelihoodData, whole: GlobalMaximum, leave_out: bool, runner: Runner
) -> MixedMaxima:
    found = profile(Held.as_in(data, whole, plan.held), plan.hoods, plan.bandwidth, FINE, runner.part(0, 0.7))
    held, design, is_held = found.held, data.design, data.design.terms_of(plan.held)
    local = held.local_data()
    partial = maximise_plainly(plan, local, whole, held.start, leave_out, runner.part(0.7, 1))
    members = {name: getattr(partial, name) for name in LocalMaxima.__dataclass_fields__}
    added = np.where(partial.fitted[:, None], _added_variances(found, local), np.nan)
    for name in ("sandwich_variances", "information_variances"):
        members[name] = added.copy()
        members[name][:, held.is_local] += getattr(partial, name)
    offsets, singular = (
        held.offsets(design.scaled).T,
        (partial.failed >= 0) & (partial.failed < local.design.size),
    )
    if leave_out:
        with np.errstate(divide="ignore", invalid="ignore"):
            members["eta_without"] = (
                partial.eta_without + offsets - (found.shift / (1 - found.leverage))[:, None]
            )
    equations = [
        every_term(design, is_held, partial.coefficients[:, part], held.effects[index])
        if index in held.using
        else partial.coefficients[:, part]
        for index, part in enumerate(local.parts)
    ]
    members.update(
        data=data,
        failed=np.where(singular, np.flatnonzero(~is_held)[partial.failed * singular], partial.failed),
        eta=partial.eta + offsets,
        coefficients=np.hstack(equations),
        influence=partial.influence + found.leverage,
        hat_norm2=partial.hat_norm2 + found.leverage,
        adjustments=replace(
            partial.adjustments,
            held=plan.held,
            sparse=plan.sparse,
            absorbed=tuple(design.terms[term] for term in np.setdiff1d(np.flatnonzero(is_held), held.terms)),
            global_firth=found.firth,
        ),
    )
    return MixedMaxima(**members, profile=found)
