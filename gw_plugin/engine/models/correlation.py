"""Local correlation after Kalogirou: the weighted GWPCC and the unweighted LPCC."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..data.design import locate
from ..data.replicates import DEFAULT_REPLICATES, DEFAULT_SEED, Replicates
from ..fitting.pairs import correlations, pair_objective
from ..geometry.neighbourhoods import Neighbourhoods
from ..inference.corrections import GENERAL, Family, signed_significance
from ..inference.tails import two_sided_p
from ..inference.variability import Variability, shuffled_spreads
from ..linalg.moments import packed_products, robust_centre_and_scale, unpack, with_ones
from ..results import Column, LocalResult, all_ok, local_fields
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.search import Request, choose_bandwidth

DEGREES_OF_FREEDOM = ("effective", "neighbours")
MOST_FIELDS = 25
_FEWEST = 4
# A bisquare kernel needs about this many rows to give a correlation worth testing.
_FEWEST_SEARCHED = 15


@dataclass(frozen=True, eq=False)
class LocalCorrelations:
    """One kind of coefficient. Arrays are (n, pairs); each pair's n tests are corrected together."""

    r: np.ndarray
    degrees: np.ndarray
    p_values: np.ndarray
    significant: np.ndarray

    @property
    def t_values(self) -> np.ndarray:
        return _t_values(self.r, self.degrees[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationResult(LocalResult):
    names: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...]
    weighted: LocalCorrelations
    unweighted: LocalCorrelations
    spearman: LocalCorrelations | None
    global_r: np.ndarray
    global_p: np.ndarray
    variability: Variability | None
    degrees_of_freedom: str
    alpha: float
    correction: str

    def kinds(self) -> list[tuple[str, str, LocalCorrelations]]:
        """Field prefix, name and values of each kind of coefficient that was computed."""
        kinds = [("", "GWPCC", self.weighted), ("l", "LPCC", self.unweighted)]
        return kinds + ([("s", "Spearman", self.spearman)] if self.spearman else [])

    def columns(self) -> list[Column]:
        return [
            Column(
                prefix + name,
                pair,
                f"{label}{kind}: {pair[0]} and {pair[1]}",
                values[:, index],
                name == "sig",
            )
            for prefix, kind, local in self.kinds()
            for index, pair in enumerate(self.pairs)
            for name, label, values in (
                ("r", "", local.r),
                ("p", "p-value of ", local.p_values),
                ("sig", "Significant ", local.significant),
            )
        ]


def _t_values(r: np.ndarray, degrees: Any) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return r * np.sqrt(degrees / (1 - r * r))


def _tested(moments: np.ndarray, degrees: np.ndarray) -> dict[str, np.ndarray]:
    r, varies = correlations(moments)
    # Two rows always lie on a line, so their r of ±1 says nothing.
    r[:, ~(degrees > 1e-6)] = np.nan
    return {"r": r, "degrees": degrees, "p": two_sided_p(_t_values(r, degrees), degrees), "varies": varies}


def _correlate_chunk(
    chunk: np.ndarray,
    hoods: Neighbourhoods,
    bandwidth: float,
    products: np.ndarray,
    width: int,
    effective: bool,
) -> dict[str, np.ndarray]:
    """`products` holds `width` columns for the values, then as many for their ranks if wanted."""
    weighted, plain = np.empty((len(chunk), products.shape[1])), np.empty((len(chunk), width))
    squared = np.empty(len(chunk))
    for tile in hoods.tiles(chunk, [bandwidth]):
        weighted[tile.span] = tile.sums(products)[0, 0]
        plain[tile.span] = tile.with_kernel("boxcar").sums(products[:, :width])[0, 0]
        weights = tile.weights()
        squared[tile.span] = np.einsum("tm,tm->t", weights, weights)
    size = weighted[:, 0] ** 2 / squared
    degrees = size - 2 if effective else np.where(size > 2, plain[:, 0] - 2, 0.0)
    kinds = {
        "": (weighted[:, :width], degrees),
        "l": (plain, plain[:, 0] - 2),
        "s": (weighted[:, width:], degrees),
    }
    return {
        prefix + name: values
        for prefix, (sums, kind_degrees) in kinds.items()
        if sums.size
        for name, values in _tested(unpack(sums.T), kind_degrees).items()
    }


def _shuffled_r(moments: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r = correlations(moments)[0]
    return r, r[:0]


def _status(local: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    status = all_ok(len(local["r"]))
    for prefix in ("l", ""):
        for index in reversed(range(len(names))):
            status[~local[prefix + "varies"][:, index]] = f"'{names[index]}' is constant nearby"
    status[~(np.minimum(local["degrees"], local["ldegrees"]) > 1e-6)] = "too few neighbours"
    return status


def correlation(
    coords: Any,
    values: Any,
    *,
    names: Sequence[str] | None = None,
    degrees_of_freedom: str = "effective",
    spearman: bool = False,
    permutation_test: bool = False,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    alpha: float = 0.05,
    correction: str = "bh",
    replicates: int = DEFAULT_REPLICATES,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CorrelationResult:
    """Local correlations, with t tests, between every pair of the (n, k) `values`.

    `degrees_of_freedom` is "effective", (Σw)²/Σw² - 2, or the paper's "neighbours", k - 2.
    Without a `bandwidth`, each variable is cross-validated as a local predictor of each other.

    >>> from .simulate import simulate
    >>> data = simulate(count=200)
    >>> correlation(data.coords, data.X, bandwidth=50).weighted.r.shape
    (200, 6)
    """
    runner = Runner.create(threads, executor, progress)
    rule = checks.choice(degrees_of_freedom, DEGREES_OF_FREEDOM, "rule for degrees of freedom")
    correction, alpha = checks.choice(correction, GENERAL, "correction"), checks.level(alpha)
    space = locate(coords, geographic, values)
    table, labels = checks.table(values, names, len(space))
    if not 2 <= len(labels) <= MOST_FIELDS:
        raise InputError(
            f"Correlation takes from 2 fields to the limit of {MOST_FIELDS}, not "
            f"{len(labels)}. Change the choice of fields."
        )
    for column, name in zip(table.T, labels):
        checks.require_variation(column, name)
    draws = Replicates.create(space, replicates, seed) if permutation_test else None
    centre, scale = robust_centre_and_scale(table)
    scaled = (table - centre) / scale
    hoods = Neighbourhoods(space, kernel, adaptive)
    objective = pair_objective(
        scaled, fewest=_FEWEST if bandwidth or min_bandwidth or max_bandwidth else _FEWEST_SEARCHED
    )
    share = 0.3 if draws else 1.0
    bandwidth, search = choose_bandwidth(
        hoods, Request(bandwidth, min_bandwidth, max_bandwidth), objective, runner.part(0, 0.7 * share)
    )

    products = packed_products(with_ones(scaled))
    width = products.shape[1]
    whole = _tested(unpack(products.sum(axis=0)[:, None]), np.array([len(space) - 2.0]))
    if spearman:
        from scipy.stats import rankdata

        ranks = np.column_stack([rankdata(column) for column in table.T])
        products = np.hstack([products, packed_products(with_ones(4 * ranks / len(space) - 2))])
    local = hoods.collect(
        runner.part(0.7 * share, share), _correlate_chunk, bandwidth, products, width, rule == "effective"
    )

    def corrected(prefix: str) -> LocalCorrelations:
        r, p = local[prefix + "r"], local[prefix + "p"]
        critical = [Family(column, alpha).critical_p(correction) for column in p.T]
        return LocalCorrelations(
            r, local[prefix + "degrees"], p, signed_significance(r, p, np.array(critical))
        )

    if np.isnan(local["r"]).all():
        raise InputError(
            f"A bandwidth of {hoods.describe(bandwidth)} is too narrow: "
            "no location has enough varying neighbours. Widen it."
        )
    variability = None
    if draws:
        simulated = shuffled_spreads(
            hoods,
            with_ones(scaled),
            np.array([bandwidth]),
            _shuffled_r,
            objective.combine,
            draws,
            runner.part(share, 1),
        )
        variability = Variability(
            np.ma.masked_invalid(local["r"]).std(axis=0, ddof=1).filled(np.nan), simulated
        )
    return CorrelationResult(
        **local_fields(hoods, bandwidth, search, _status(local, labels)),
        names=labels,
        pairs=tuple(combinations(labels, 2)),
        weighted=corrected(""),
        unweighted=corrected("l"),
        spearman=corrected("s") if spearman else None,
        global_r=whole["r"][:, 0],
        global_p=whole["p"][:, 0],
        variability=variability,
        degrees_of_freedom=rule,
        alpha=alpha,
        correction=correction,
    )
