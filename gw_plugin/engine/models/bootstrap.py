"""Harris, Brunsdon, Gollini, Nakaya and Charlton's (2015) bootstrap test of non-stationarity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED, Replicates
from ..fitting.least_squares import LinearFit, gaussian_criterion, linear_problem, search_and_fit
from ..fitting.smoother import Smoother, reselection_grid, select
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.spatial_weights import SpatialWeights, weights_for
from ..inference.corrections import CORRECTIONS, Family, signed_significance
from ..inference.null_models import NULL_MODELS, NullModel, fit_null_model
from ..inference.simulated_maximum import critical_maximum, rank_of_critical_value
from ..inference.variability import Variability, standard_deviation
from ..linalg.blas import product
from ..results import Column, LocalResult, local_fields, term_columns
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.objective import CRITERIA
from ..search.search import Request, bounds


@dataclass(frozen=True, eq=False)
class NullTest:
    """Everything that one null model says. `local_p` and `significant` are (n, p).

    `q_kept` is the test of q with the observed bandwidth kept in every replicate.
    """

    fit: NullModel
    q: Variability
    q_star: Variability
    q_kept: Variability
    bandwidths: np.ndarray
    local_p: np.ndarray
    significant: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(LocalResult):
    """`tests` maps each null model's name to its results. `local_t` is (local - global) / SE."""

    terms: tuple[str, ...]
    response_name: str
    coefficients: np.ndarray
    local_t: np.ndarray
    tests: Mapping[str, NullTest]
    weights: SpatialWeights
    reselect: bool
    replicates: int
    seed: int
    alpha: float
    correction: str
    aic: float
    trace_s: float

    @property
    def significant(self) -> np.ndarray:
        """-1 or 1 where a coefficient that varies is below or above the global one under every null.

        Another's variation can throw the global estimate off, so the verdict has a veto.
        """
        passes = np.min([np.abs(test.significant) for test in self.tests.values()], axis=0)
        return (
            np.sign(self.local_t)
            * passes
            * [self.verdict(term) == "varies" for term in range(len(self.terms))]
        )

    def verdict(self, term: int) -> str:
        """One of "varies", "carried", "autocorrelation" and "constant".

        A coefficient that varies narrows the bandwidth, which inflates q for all the others. So
        one that passes only against reselected replicates may have been "carried" along.
        """
        beaten = [test.q.p[term] <= self.alpha for test in self.tests.values()]
        if not any(beaten):
            return "constant"
        if not any(test.q_kept.p[term] <= self.alpha for test in self.tests.values()):
            return "carried"
        if not all(beaten):
            return "autocorrelation"
        return (
            "varies"
            if all(test.q_kept.p[term] <= self.alpha for test in self.tests.values())
            else "autocorrelation"
        )

    def table(self) -> list[dict[str, Any]]:
        """The paper's Table 1, one record for each term and null model."""
        return [
            {
                "term": term,
                "null_model": name,
                **test.q.record(index),
                **test.q_star.record(index, "_star"),
                "p_kept": float(test.q_kept.p[index]),
            }
            for index, term in enumerate(self.terms)
            for name, test in self.tests.items()
        ]

    def summary_lines(self) -> list[str]:
        import pandas as pd

        title = (
            f"Bootstrap test of {self.response_name}: {self.describe_kernel()}, {self.replicates} replicates"
        )
        return [title, pd.DataFrame(self.table()).to_string(index=False, float_format="{:.4g}".format)]

    def columns(self) -> list[Column]:
        columns = [
            *term_columns("b", "Coefficient", self.terms, self.coefficients),
            *term_columns("dt", "Local less global, in standard errors", self.terms, self.local_t),
            *term_columns(
                "sig", "Differs from global under every null", self.terms, self.significant, integer=True
            ),
        ]
        for name, test in self.tests.items():
            columns += term_columns(f"p_{name.lower()}", f"Local p under {name}", self.terms, test.local_p)
            columns += term_columns(
                f"sig_{name.lower()}",
                f"Differs from global under {name}",
                self.terms,
                test.significant,
                integer=True,
            )
        return columns


def _replicate_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    smoother: Smoother,
    plan: tuple[np.ndarray, ...],
    observed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sums behind q and q*, each replicate's largest |t|, and how often each local t is beaten.

    The plan's responses have lost their global fit, and are grouped by bandwidth.
    """
    bandwidths, edges, responses, global_beta, sigma = plan
    size = smoother.design.size
    sums, largest = np.zeros((5, size, len(sigma))), np.zeros(len(sigma))
    beaten = np.zeros((len(chunk), size))
    for tile in hoods.tiles(chunk, bandwidths):
        near = responses[tile.rows]
        for operator in smoother.operators(tile):
            group = slice(edges[operator.index], edges[operator.index + 1])
            sound = np.isfinite(operator.influence)
            departure = product(operator.coefficients(), near[: operator.reach, group])[:, sound]
            errors = operator.unit_errors[:, sound, None] * sigma[group]
            ratio = (departure + global_beta[:, None, group]) / errors
            sums[4, :, group] += sound.sum()
            sums[:4, :, group] += [
                values.sum(axis=1) for values in (departure, departure**2, ratio, ratio**2)
            ]
            local_t = np.abs(departure / errors)
            largest[group] = np.maximum(largest[group], local_t.max(axis=(0, 1), initial=0.0))
            beaten[tile.span][sound] += np.sum(
                local_t >= observed[tile.locations[sound]].T[..., None], axis=2
            ).T
    return sums, largest, beaten


def _simulate(
    fit: LinearFit,
    null: NullModel,
    grid: np.ndarray,
    criterion: str,
    local_t: np.ndarray,
    replicates: Replicates,
    runner: Runner,
) -> tuple[np.ndarray, ...]:
    """Each replicate's q, q*, largest |t| and bandwidth, and the (n, p) counts of local t beaten."""
    hoods, data = fit.hoods, fit.data
    smoother, chunks, observed = Smoother.of(data.design), hoods.chunks(), np.abs(local_t)
    beaten = np.zeros(local_t.shape)
    parts = []
    for batch, part in replicates.batches(runner):
        responses = null.simulate(replicates.normal(batch, list(NULL_MODELS).index(null.model)))
        beta, residuals = smoother.global_fit(responses)
        global_beta, responses = data.raw_coefficients(beta.T).T, residuals * data.scale
        chosen = select(hoods, smoother, grid, responses, criterion, part.part(0, 0.7))
        order = chosen.index.argsort(kind="stable")
        used, starts = np.unique(chosen.index[order], return_index=True)
        plan = (
            grid[used],
            np.r_[starts, len(order)],
            responses[:, order],
            global_beta[:, order],
            chosen.sigma[order],
        )
        sums, largest = np.zeros(1), np.zeros(1)
        for index, found in enumerate(
            part.part(0.7, 1).map(_replicate_chunk, chunks, hoods, smoother, plan, observed)
        ):
            sums, largest = sums + found[0], np.maximum(largest, found[1])
            beaten[chunks[index]] += found[2]
        spread = standard_deviation(sums[4], sums[:4:2], sums[1::2])
        back = order.argsort()
        parts.append((spread[0].T[back], spread[1].T[back], largest[back], grid[chosen.index]))
    return (*(np.concatenate(arrays) for arrays in zip(*parts)), beaten)


def bootstrap(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, Any] | None = None,
    null_models: Sequence[str] = tuple(NULL_MODELS),
    weights: SpatialWeights | None = None,
    reselect: bool = True,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: str = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    correction: str = "byrne",
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BootstrapResult:
    """Do GWR's coefficients vary more than constant ones would, with or without autocorrelation?

    `weights` come from `spatial_weights`, and default to nearest neighbours. With `reselect`,
    every replicate chooses its own bandwidth. Other options are those of `gwr`.

    >>> from .simulate import simulate
    >>> data = simulate(count=200)
    >>> result = bootstrap(data.coords, data.X, data.y, null_models=["MLR"], replicates=99)
    >>> float(result.tests["MLR"].q.p[1])
    0.01
    """
    runner = Runner.create(threads, executor, progress)
    criterion, alpha = checks.choice(criterion, CRITERIA, "criterion"), checks.level(alpha)
    correction = checks.choice(correction, CORRECTIONS, "correction")
    wanted = {
        checks.choice(name, NULL_MODELS, "null model")
        for name in ([null_models] if isinstance(null_models, str) else null_models)
    }
    if not wanted:
        raise InputError("No null model is chosen. Choose at least one of MLR, ERR, SMA and LAG.")
    space, data, response_name = linear_problem(coords, X, y, names, response_name, categorical, geographic)
    draws = Replicates.create(space, replicates, seed, len(wanted))
    rank_of_critical_value(draws.count, alpha)
    weights = weights_for(space, weights)
    nulls = [
        fit_null_model(name, data, weights, runner.quiet().progress) for name in NULL_MODELS if name in wanted
    ]
    hoods, request = Neighbourhoods(space, kernel, adaptive), Request(bandwidth, min_bandwidth, max_bandwidth)
    fit, search = search_and_fit(hoods, data, request, criterion, runner.part(0, 0.05))
    kept = np.array([fit.bandwidth])
    grid = reselection_grid(hoods, *bounds(hoods, request, data.design.size + 1)) if reselect else kept

    coefficients, errors = fit.coefficients, np.sqrt(fit.unit_variances * fit.sigma2)
    local_t = (coefficients - fit_null_model("MLR", data, weights, runner.progress).coefficients) / errors
    q, q_star = (np.nanstd(values, axis=0, ddof=1) for values in (coefficients, coefficients / errors))
    warnings = [*weights.warnings, *(line for null in nulls for line in null.warnings)]
    if correction in ("byrne", "bonferroni", "sidak", "holm", "da_silva"):
        strictest = Family(local_t * 0 + 1, alpha, fit.enp, data.design.size).critical_p(correction)
        if strictest < 1 / (1 + draws.count):
            outcome = (
                "the simulated maximum was used in its place"
                if correction == "byrne"
                else "no location can be significant"
            )
            warnings.append(
                f"With {draws.count} replicates no local p can reach the {strictest:.2g} that the "
                f"{CORRECTIONS[correction]} correction asks for, so {outcome}."
            )
            correction = "simulated_maximum" if correction == "byrne" else correction
    tests = {}
    runner.progress.say(f"Simulating {draws.count} replicates of each of {len(nulls)} null model(s).")
    timed = runner.part(0.05, 1).timed()
    for index, null in enumerate(nulls):
        part = timed.part(index / len(nulls), (index + 1) / len(nulls))
        null_q, null_q_star, maxima, chosen, beaten = _simulate(
            fit, null, grid, criterion, local_t, draws, part.part(0, 0.85)
        )
        kept_q, kept_maxima = null_q, maxima
        if reselect:
            kept_q, _, kept_maxima, *_ = _simulate(
                fit, null, kept, criterion, local_t, draws, part.part(0.85, 1)
            )
        local_p = np.where(np.isnan(local_t), np.nan, (1 + beaten) / (1 + draws.count))
        if correction == "simulated_maximum":
            # Reselected replicates are mostly wide, and hold fewer distinct tests than the observed fit.
            largest = max(critical_maximum(values, alpha) for values in (maxima, kept_maxima))
            significant = np.sign(local_t) * (np.abs(local_t) > largest)
        else:
            critical = Family(local_p, alpha, fit.enp, data.design.size).critical_p(correction)
            significant = signed_significance(local_t, local_p, critical)
        tests[null.model] = NullTest(
            null,
            Variability(q, null_q),
            Variability(q_star, null_q_star),
            Variability(q, kept_q),
            chosen,
            local_p,
            significant,
        )
    return BootstrapResult(
        **local_fields(hoods, fit.bandwidth, search, data.design.status(fit.failed), warnings),
        terms=data.design.terms,
        response_name=response_name,
        coefficients=coefficients,
        local_t=local_t,
        tests=tests,
        weights=weights,
        reselect=bool(reselect),
        replicates=draws.count,
        seed=draws.seed,
        alpha=alpha,
        correction=correction,
        trace_s=fit.trace_s,
        aic=float(gaussian_criterion("aic", int(fit.fitted.sum()), fit.rss, fit.trace_s)),
    )
