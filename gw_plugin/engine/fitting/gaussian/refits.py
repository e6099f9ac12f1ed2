"""GWR fitted again to many responses, each at its own best bandwidth: exactly, or with short cuts."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.accuracy import RANKING
from ...geometry.neighbourhoods import Neighbourhoods
from ...runtime.parallel import Runner
from ..smoother import ErrorSums, Smoother, error_sums, lowest, select
from .anchored_smoother import AnchoredSmoother, anchored_smoother

EXACT_UP_TO = 1000
# Every so many counts of neighbours are scored,
_STRIDE_ADAPTIVE = 3
# or every so many distances, whose steps cover more area.
_STRIDE_FIXED = 2
# Scored candidates through which a polynomial gives the others.
_KNOTS = 4
# A response stops once its criterion is above its best by this,
_HOPELESS = 5.0
# plus so many roots of the hat matrix's trace. Its noise between candidates is under one such root.
_HOPELESS_ROOTS = 1.5
# Responses in one task of an anchored smoother.
_COLUMNS = 512


def column_runs(start: int, stop: int) -> list[slice]:
    """One run, or an even number of them, which threads share better."""
    runs = 1 if stop - start <= _COLUMNS else 2 * math.ceil((stop - start) / _COLUMNS / 2)
    edges = np.linspace(start, stop, runs + 1).astype(int)
    return [slice(*pair) for pair in zip(edges, edges[1:])]


class Refits:
    """Tries every candidate, in double precision."""

    precision: type = np.float64

    def __init__(self, hoods: Neighbourhoods, smoother: Smoother, criterion: str) -> None:
        self.hoods, self.smoother, self.criterion = hoods, smoother, criterion

    def choose(
        self, grid: np.ndarray, responses: np.ndarray, runner: Runner
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each response's position in the grid, and its σ there."""
        chosen = select(self.hoods, self.smoother, grid, responses, self.criterion, runner)
        return chosen.index, chosen.sigma

    def anchored(self, bandwidths: np.ndarray, runner: Runner) -> list[AnchoredSmoother | None]:
        """For each bandwidth, the smoother that stands in for the exact one, if any does."""
        return [None] * len(bandwidths)


def _anchored_errors(
    columns: slice, smoother: AnchoredSmoother, responses: np.ndarray, cross_validate: bool
) -> ErrorSums:
    return smoother.error_sums(responses[:, columns], cross_validate)


def _through(knots: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(at, knots): from values at the knots to those of the polynomial through them."""
    others = [np.delete(knots, index) for index in range(len(knots))]
    return np.array(
        [((at[:, None] - rest) / (knot - rest)).prod(axis=1) for knot, rest in zip(knots, others)]
    ).T


class QuickRefits(Refits):
    """Single precision, anchors for wide windows, and a criterion interpolated between scored candidates."""

    precision = np.float32

    def __init__(self, hoods: Neighbourhoods, smoother: Smoother, criterion: str) -> None:
        super().__init__(hoods.allowing(RANKING), smoother, criterion)
        self._anchored: dict[float, AnchoredSmoother | None] = {}

    def anchored(self, bandwidths: np.ndarray, runner: Runner) -> list[AnchoredSmoother | None]:
        new = [bandwidth for bandwidth in bandwidths.tolist() if bandwidth not in self._anchored]
        self._anchored.update(zip(new, runner.quiet().map(anchored_smoother, new, self.hoods, self.smoother)))
        return [self._anchored[bandwidth] for bandwidth in bandwidths.tolist()]

    def _errors(self, bandwidth: np.ndarray, responses: np.ndarray, runner: Runner) -> ErrorSums:
        (quick,), left_out = self.anchored(bandwidth, runner), self.criterion == "cv"
        if quick is None:
            return error_sums(
                self.hoods.without_remote(), self.smoother, bandwidth, responses, left_out, runner
            )
        parts = list(
            runner.map(_anchored_errors, column_runs(0, responses.shape[1]), quick, responses, left_out)
        )
        return ErrorSums(np.concatenate([part.squares for part in parts], axis=-1), parts[0].totals)

    def _descend(self, grid: np.ndarray, responses: np.ndarray, runner: Runner) -> np.ndarray:
        """(2, grid, responses) scores and variances, from the widest candidate down. Most stay infinite."""
        hoods, found = self.hoods.without_remote(), np.full((2, len(grid), responses.shape[1]), np.inf)
        stride = _STRIDE_ADAPTIVE if hoods.adaptive else _STRIDE_FIXED
        if hoods.kernel.name == "boxcar" or len(grid) <= stride * _KNOTS:
            stride = 1
        running, place = np.arange(responses.shape[1]), len(grid) - 1
        scored: list[int] = []
        self.anchored(grid[::-stride], runner)
        while running.size and place >= 0 and place not in scored:
            part = runner.part(1 - (place + 1) / len(grid), 1 - max(place + 1 - stride, 0) / len(grid))
            sums = self._errors(grid[place : place + 1], responses, part)
            (scores,) = sums.scores(self.criterion, len(hoods.order))
            found[:, place, running] = scores, sums.variances[0]
            if scored and np.isinf(scores).all():
                # Narrower ones fail too, but those that were skipped on the way here may not.
                scored.append(place)
                place, stride, runner = scored[-2] - 1, 1, runner.quiet()
                continue
            scored.append(place)
            # AIC and BIC can fall again where the fits begin to copy the data.
            if len(scored) >= _KNOTS and self.criterion in ("aicc", "cv"):
                margin = _HOPELESS + _HOPELESS_ROOTS * np.sqrt(sums.totals[1, 0])
                hopeful = scores <= found[0][:, running].min(axis=0) + margin
                if not hopeful.all():
                    running, responses = running[hopeful], responses.compress(hopeful, axis=1)
            place = max(place - stride, 0)
        return found

    def choose(
        self, grid: np.ndarray, responses: np.ndarray, runner: Runner
    ) -> tuple[np.ndarray, np.ndarray]:
        scores, variances = self._descend(grid, responses, runner)
        best, position = lowest(scores), np.log(grid)
        index, variance = best.copy(), variances[best, np.arange(len(best))]
        for place in np.unique(best):
            group = np.flatnonzero(best == place)
            usable = np.flatnonzero(np.isfinite(scores[:, group]).all(axis=1))
            if len(usable) < _KNOTS:
                continue
            own = int(usable.searchsorted(place))
            knots = usable[min(max(own - 1, 0), len(usable) - _KNOTS) :][:_KNOTS]
            between = np.arange(usable[max(own - 1, 0)], usable[min(own + 1, len(usable) - 1)] + 1)
            shares, known = _through(position[knots], position[between]), np.ix_(knots, group)
            choice = lowest(np.einsum("bk,kr->br", shares, scores[known]))
            index[group] = between[choice]
            variance[group] = np.exp(np.einsum("rk,kr->r", shares[choice], np.log(variances[known])))
        return index, np.sqrt(variance)


def refits(hoods: Neighbourhoods, smoother: Smoother, criterion: str) -> Refits:
    return (Refits if len(hoods.space) <= EXACT_UP_TO else QuickRefits)(hoods, smoother, criterion)
