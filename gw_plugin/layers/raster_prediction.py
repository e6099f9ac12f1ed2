"""A model's predictions for every cell of its predictors' rasters, block by block."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCoordinateTransformContext

from ..engine.base.errors import InputError
from ..engine.data.formula import Formula
from ..engine.models.prediction.lattice import Lattice, exactly
from ..engine.models.prediction.logged import BackTransform
from ..engine.models.prediction.predict import Predictor
from ..engine.runtime.parallel import Runner
from ..engine.runtime.progress import SILENT, Progress
from ..themes import classify
from . import places
from .cells import Window
from .classes import Names, named
from .raster_styles import BandStyle
from .rasters import MOST_CELLS, blocks, write_raster
from .sampling import Band

BANDS = ("predicted", "pred_low", "pred_high")
MOST_EXACT_CELLS = 250_000
# So many cells, drawn at random, show what the interpolation costs.
_CHECKED_CELLS = 4000


def _moved(points: np.ndarray, transform: QgsCoordinateTransform | None) -> np.ndarray:
    return points if transform is None else places.transformed(points, transform)


class Stack:
    """Rasters by the name of their predictor, read on the `grid` of the finest. `crs` is the model's."""

    def __init__(
        self,
        bands: dict[str, Band],
        crs: QgsCoordinateReferenceSystem,
        context: QgsCoordinateTransformContext,
    ) -> None:
        self._bands, self._geographic = bands, places.is_geographic(crs)

        def cell_area(band: Band) -> float:
            cells = np.add([(0, 0), (1, 0), (0, 1)], (band.columns // 2, band.rows // 2))
            corner, *others = _moved(band.centres(cells), places.transform_between(band.crs, crs, context))
            (a, b), (c, d) = others - corner
            return float(f"{np.nan_to_num(abs(a * d - b * c), nan=math.inf):.3g}")

        grid = self.grid = min(bands.values(), key=cell_area)
        if grid.columns * grid.rows > MOST_CELLS:
            raise InputError(
                f"The raster '{grid.name}' has {grid.columns * grid.rows:,} cells, and the limit is "
                f"{MOST_CELLS:,}. Clip it to the area of the data, or make it coarser."
            )
        self._to_model = places.transform_between(grid.crs, crs, context)
        self._to_band = {
            name: places.transform_between(grid.crs, band.crs, context) for name, band in bands.items()
        }

    def locate(self, cells: np.ndarray) -> np.ndarray:
        """The model's coordinates of (m, 2) columns and rows; NaN off the globe."""
        points = _moved(self.grid.centres(cells), self._to_model)
        return np.where(np.abs(points[:, 1:]) > 90, np.nan, points) if self._geographic else points

    def read(self, window: Window) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The window's cells, row by row, and each raster's values at their centres."""
        column, row, columns, rows = window
        cells, values = np.indices((rows, columns)).reshape(2, -1).T[:, ::-1] + (column, row), {}
        for name, band in self._bands.items():
            if column == 0:
                band.release()
            if self._to_band[name] is None and band.has_grid_of(self.grid):
                values[name] = band.window(*window).ravel()
            else:
                values[name] = band.at(_moved(self.grid.centres(cells), self._to_band[name]), SILENT)
        return cells, values


@dataclass(frozen=True, eq=False)
class CellModel:
    """`categorical` has the names of each category's codes. `exposure` names the raster of the offset, and
    `time` is that of every cell, as the model counts it.
    """

    predictor: Predictor
    formula: Formula
    categorical: dict[str, Names]
    exposure: str | None
    time: float | None
    logged: BackTransform | None
    level: float

    def rows(self, values: dict[str, np.ndarray], reasons: Counter[str]) -> tuple[np.ndarray, np.ndarray]:
        """Which cells can be predicted, and their rows of the scaled design. `reasons` counts the others."""
        usable = np.all([np.isfinite(each) for each in values.values()], axis=0)
        impossible = {
            f"'{name}' is 0 or less, and has no logarithm": values[name] <= 0
            for name in self.formula.fields
            if name in self.formula.logged
        }
        if self.exposure:
            impossible[f"the exposure '{self.exposure}' is negative"] = values[self.exposure] < 0
        for reason, cells in impossible.items():
            reasons[reason] += int(np.sum(usable & cells))
            usable &= ~cells
        if not usable.any():
            return usable, np.empty((0, 0))
        numbers, count = {name: each[usable] for name, each in values.items()}, int(usable.sum())
        labels = {name: named(numbers[name], names) for name, names in self.categorical.items()}
        x, status = self.predictor.rows(self.formula.matrix(numbers, labels, count), labels, count)
        known = np.isfinite(x).all(axis=1)
        reasons.update(status[~known].tolist())
        usable[usable] = known
        return usable, x[known]

    def bands(self, found: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """(m, 3) values of the `BANDS`, from the linear predictor, its spread and its excess."""
        with np.errstate(over="ignore", invalid="ignore"):
            eta, spread, excess = found
            lower, predicted, upper = self.predictor.limits(eta, spread, sizes, self.level, excess)
            if self.logged:
                lower, predicted, upper = np.exp(lower), self.logged.mean(eta, spread), np.exp(upper)
        return np.column_stack([predicted, lower, upper])


@dataclass(frozen=True, eq=False)
class Outcome:
    """`sample` has the bands at some cells. The `errors` are those of interpolating there, if it was done."""

    sample: np.ndarray
    errors: np.ndarray | None
    steps: tuple[int, int]
    warnings: list[str]


class RasterPrediction:
    """Making one reads the rasters once, and refuses them if no cell can be predicted."""

    def __init__(self, stack: Stack, model: CellModel, progress: Progress) -> None:
        self._stack, self._model = stack, model
        self._reasons: Counter[str] = Counter()
        windows, generator = blocks(stack.grid.columns, stack.grid.rows), np.random.default_rng(0)
        self.count = self._outside = 0
        ends, extremes, drawn = [], [], []
        for done, window in enumerate(windows):
            progress.update(done / len(windows))
            cells, values = stack.read(window)
            usable, x = model.rows(values, self._reasons)
            if not len(x):
                continue
            cells, lots = cells[usable], generator.random(len(x))
            self.count += len(x)
            self._outside += int(model.predictor.outside(x).sum())
            ends += [cells.min(axis=0), cells.max(axis=0)]
            extremes.append(x[np.r_[x[:, 1:].argmin(axis=0), x[:, 1:].argmax(axis=0)]])
            # The cells with the lowest lots so far are an even sample of all those seen.
            least = min(1.0, 2 * _CHECKED_CELLS / self.count)
            drawn.append(np.column_stack([lots, cells, self._sizes(values, usable), x])[lots < least])
        if not self.count:
            causes = "; ".join(list(+self._reasons)[:5]) or "none has data in every raster"
            raise InputError(f"No cell can be predicted: {causes}. Check the rasters, and that they overlap.")
        table = np.vstack(drawn)
        table = table[table[:, 0].argsort()[:_CHECKED_CELLS]]
        self._cells, self._drawn_sizes, self._x = table[:, 1:3].astype(int), table[:, 3], table[:, 4:]
        self._first, self._last = np.min(ends, axis=0), np.max(ends, axis=0)
        furthest = np.vstack(extremes)
        self._typical = np.vstack(
            [self._x, furthest[furthest.argmin(axis=0)], furthest[furthest.argmax(axis=0)]]
        )

    def _sizes(self, values: dict[str, np.ndarray], usable: np.ndarray) -> np.ndarray:
        return values[self._model.exposure][usable] if self._model.exposure else np.ones(usable.sum())

    def _locate(self, cells: np.ndarray) -> np.ndarray:
        points, time = self._stack.locate(cells), self._model.time
        return points if time is None else np.column_stack([points, np.full(len(points), time)])

    def _warnings(self, filled: int) -> list[str]:
        predictor, points = self._model.predictor, self._locate(self._cells)
        points = points[np.isfinite(points).all(axis=1)]
        far = np.mean(predictor.distance_to_data(points) > predictor.usual_gap) if len(points) else 0
        reasons = self._reasons + Counter({"the model cannot be fitted there": self.count - filled})
        lines = [
            f"{count:,} cell(s) have no prediction ({reason})." for reason, count in reasons.most_common(10)
        ]
        if far:
            lines.append(
                f"About {max(far, 0.01):.0%} of the cells are far from the data; their intervals leave out "
                "how the coefficients may differ there."
            )
        if self._outside:
            lines.append(
                f"{self._outside:,} cell(s) have a predictor outside the range of the data, so they are "
                "extrapolated."
            )
        return lines

    def write(self, path: str, exact: bool, progress: Progress) -> Outcome:
        model, grid, runner = self._model, self._stack.grid, Runner.create(None, None, progress)
        lattice, quiet = None, runner.quiet()
        if not exact and self.count > MOST_EXACT_CELLS:
            lattice = Lattice(
                model.predictor, self._locate, self._first, self._last, self._typical, runner.part(0, 0.4)
            )

        def exact_at(cells: np.ndarray, x: np.ndarray, runner: Runner) -> np.ndarray:
            return exactly(model.predictor, self._locate(cells), x, runner)

        def values_in(window: Window) -> np.ndarray:
            cells, values = self._stack.read(window)
            (usable, x), found = model.rows(values, Counter()), np.full((len(cells), len(BANDS)), np.nan)
            if len(x):
                linear = (lattice.at if lattice else exact_at)(cells[usable], x, quiet)
                found[usable] = model.bands(linear, self._sizes(values, usable))
            return found

        sample, errors = model.bands(exact_at(self._cells, self._x, quiet), self._drawn_sizes), None
        if lattice:
            errors = model.bands(lattice.at(self._cells, self._x, quiet), self._drawn_sizes) - sample
        writing = progress.part(0.4 if lattice else 0, 1).timed()
        filled = write_raster(path, grid, places.wkt_of(grid.crs), BANDS, values_in, writing)
        if not filled:
            raise InputError(
                "No cell of the rasters is within the model's reach. Check that they overlap the result "
                "layer on the map, and that each has its true CRS."
            )
        return Outcome(sample, errors, lattice.steps if lattice else (1, 1), self._warnings(filled))


def prediction_styles(response: str, level: float, sample: np.ndarray) -> list[BandStyle]:
    """The three bands share their classes, so that they can be compared."""
    known = sample[np.isfinite(sample).all(axis=1)]
    known = known if len(known) else np.zeros((1, len(BANDS)))
    titles = (f"Predicted {response}", f"Lower {level:.0%} limit", f"Upper {level:.0%} limit")
    classes = classify("amount", known[:, 0])
    return [
        BandStyle(band, title, float(values.min()), float(values.max()), classes)
        for band, (title, values) in enumerate(zip(titles, known.T), start=1)
    ]
