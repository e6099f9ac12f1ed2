"""Local collinearity: variance inflation, condition numbers and variance decomposition (Wheeler 2007)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..data.design import Design, locate, make_design
from ..fitting.conditioning import HIGH_CONDITION_NUMBER, condition_numbers, unit_length_inverse
from ..fitting.least_squares import LinearData, linear_objective
from ..fitting.pairs import pair_objective
from ..geometry.neighbourhoods import Neighbourhoods
from ..linalg.moments import packed_products, unpack
from ..linalg.solve import NONE_FAILED, diagonal, invert
from ..results import Column, LocalResult, local_fields, term_columns
from ..runtime.parallel import Runner
from ..runtime.progress import Progress
from ..search.objective import CRITERIA
from ..search.search import Request, choose_bandwidth

HIGH_VIF = 10.0
HIGH_PROPORTION = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class CollinearityResult(LocalResult):
    """`vif` is (n, p - 1), without the intercept. `proportions` is (n, p): each coefficient's share
    of variance that comes from the weakest direction of the local design."""

    terms: tuple[str, ...]
    vif: np.ndarray
    proportions: np.ndarray
    condition_numbers: np.ndarray
    global_vif: np.ndarray
    global_condition_number: float

    @property
    def collinear(self) -> np.ndarray:
        """True where a usual threshold is passed, or the local design is singular."""
        return ~((self.condition_numbers <= HIGH_CONDITION_NUMBER) & (self.vif <= HIGH_VIF).all(axis=1))

    def involved(self) -> list[tuple[tuple[str, ...], int]]:
        """Sets of terms that are entangled with one another, and at how many locations."""
        tangled = (self.proportions > HIGH_PROPORTION) & (self.condition_numbers > HIGH_CONDITION_NUMBER)[
            :, None
        ]
        tangled[:, 1:] |= self.vif > HIGH_VIF
        names = np.array(self.terms, dtype=object)
        return Counter(tuple(names[row]) for row in tangled[tangled.any(axis=1)]).most_common()

    def columns(self) -> list[Column]:
        return [
            *term_columns("vif", "Variance inflation factor", self.terms[1:], self.vif),
            *term_columns("vdp", "Variance-decomposition proportion", self.terms, self.proportions),
            Column("cond_num", (), "Local condition number", self.condition_numbers),
            Column(
                "collinear", (), "Locally collinear (1 = yes)", self.collinear.astype(float), integer=True
            ),
        ]


def _diagnose(design: Design, gram: np.ndarray) -> dict[str, np.ndarray]:
    inverse, failed = invert(gram)
    sound = failed == NONE_FAILED
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = diagonal(gram)[1:] - gram[0, 1:] ** 2 / gram[0, 0]
    unit_inverse = unit_length_inverse(design, gram, inverse)[1][sound]
    vectors, values, _ = np.linalg.svd(unit_inverse)
    proportions = np.full((len(failed), design.size), np.nan)
    proportions[sound] = vectors[:, :, 0] ** 2 * values[:, :1] / np.einsum("nii->ni", unit_inverse)
    return {
        "failed": failed,
        "vif": diagonal(inverse)[1:] * spread,
        "proportions": proportions.T,
        "condition": condition_numbers(design, gram, inverse),
    }


def _diagnose_chunk(
    chunk: np.ndarray, hoods: Neighbourhoods, bandwidth: float, design: Design, products: np.ndarray
) -> dict[str, np.ndarray]:
    return _diagnose(design, unpack(hoods.sums(chunk, [bandwidth], products)[0][0, :, 0]))


def collinearity(
    coords: Any,
    X: Any,
    y: Any = None,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    categorical: Mapping[str, Any] | None = None,
    kernel: str = "bisquare",
    adaptive: bool = True,
    bandwidth: float | None = None,
    criterion: str = "aicc",
    min_bandwidth: float | None = None,
    max_bandwidth: float | None = None,
    geographic: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CollinearityResult:
    """Where are the predictors too entangled for GWR to tell their effects apart?

    Without a `bandwidth`, it takes the one that `gwr` would choose for `y`; without that too,
    the one that `correlation` would choose for the predictors.

    >>> from .simulate import simulate
    >>> data = simulate(count=200)
    >>> collinearity(data.coords, data.X, bandwidth=60).vif.shape
    (200, 4)
    """
    runner = Runner.create(threads, executor, progress)
    criterion = checks.choice(criterion, CRITERIA, "criterion")
    space = locate(coords, geographic, X)
    design = make_design(space, X, names, categorical)
    hoods = Neighbourhoods(space, kernel, adaptive)
    if y is None:
        objective = pair_objective(design.scaled[:, 1:], fewest=design.size + 1)
    else:
        data = LinearData.create(design, y, checks.name_of(y, response_name, "y"))
        objective = linear_objective(data, data.products(), criterion)
    bandwidth, search = choose_bandwidth(
        hoods, Request(bandwidth, min_bandwidth, max_bandwidth), objective, runner.part(0, 0.7)
    )
    products = packed_products(design.scaled)
    local = hoods.collect(runner.part(0.7, 1), _diagnose_chunk, bandwidth, design, products)
    whole = _diagnose(design, unpack(products.sum(axis=0)[:, None]))
    return CollinearityResult(
        **local_fields(hoods, bandwidth, search, design.status(local["failed"])),
        terms=design.terms,
        vif=local["vif"],
        proportions=local["proportions"],
        condition_numbers=local["condition"],
        global_vif=whole["vif"][:, 0],
        global_condition_number=float(whole["condition"][0]),
    )
