"""The public methods of a fitted model that can be evaluated at new places."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.distances.distance import Distance
from ...runtime.parallel import Runner
from ...runtime.progress import Progress
from .predict import Predictor
from .result import Prediction


class Predicting(ABC):
    @property
    @abstractmethod
    def predictor(self) -> Predictor: ...

    def _described(self, prediction: Prediction) -> Prediction:
        """With whatever only this model can say of it."""
        return prediction

    def predict(
        self,
        coords: ArrayLike,
        X: ArrayLike | None,
        *,
        times: ArrayLike | None = None,
        distance: Distance | None = None,
        units: ArrayLike | None = None,
        groups: Mapping[str, ArrayLike] | None = None,
        categorical: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y: ArrayLike | None = None,
        level: float = 0.95,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Prediction:
        """Estimate the coefficients at each target, and apply them to that target's predictors.

        Parameters
        ----------
        coords : (m, 2) array
            The targets' places.
        X : (m, k) array or data frame
            Their predictors. A data frame's columns are matched by name.
        times : (m,) array, or one value
            Their times, if the model has times.
        distance
            If the model has `Regions`, the targets'; by default each has the nearest row's. If it has a
            `DistanceMatrix`, one from each target to each of the data's rows.
        units : (m,) array
            Their units, if the model has units. By default a target belongs to the unit at its place. A new
            unit's level is judged from the predictors of all its targets.
        groups
            Their (m,) groups by name, if the model has groups. A new group gets no level of its own.
        categorical
            Their (m,) categorical columns, by name.
        offset : (m,) array or number
            Their exposure; 1 predicts rates.
        trials : (m,) array or number
            Their trials, if the model has them. By default 1, which predicts probabilities.
        sample_weight : (m,) array
            Their case weights, for Gaussian intervals and the holdout error. By default the data's mean.
        y : (m,) array
            Their response where it is known, to get the holdout error.
        level
            The share of cases that an interval should cover.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        Prediction
            `predicted`, `standard_errors`, `lower` and `upper` are (m,).

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> fit = gw.gwr(data.coords[:250], data.X[:250], data.y[:250])
        >>> fit.predict(data.coords[250:], data.X[250:]).predicted.shape
        (50,)
        """
        prediction = self.predictor.given(distance).predict(
            self.predictor.placed(coords, times),
            X,
            categorical,
            offset,
            y,
            level,
            Runner.create(threads, executor, progress),
            trials,
            sample_weight,
            units,
            groups,
        )
        return self._described(prediction)

    def coefficients_at(
        self,
        coords: ArrayLike,
        *,
        times: ArrayLike | None = None,
        distance: Distance | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> np.ndarray:
        """Estimate the coefficients at any places.

        Parameters
        ----------
        coords : (m, 2) array
            The places.
        times : (m,) array, or one value
            Their times, if the model has times.
        distance
            If the model has `Regions`, the targets'; by default each has the nearest row's. If it has a
            `DistanceMatrix`, one from each target to each of the data's rows.
        threads
            By default one for each core, up to 8. The result does not depend on it.
        executor
            Runs the tasks in place of those threads.
        progress
            Callbacks for progress, log lines and cancelling.

        Returns
        -------
        (m, p) array
            The coefficients, intercept first; NaN where the local fit fails.

        Examples
        --------
        >>> import gw_plugin as gw
        >>> data = gw.simulate(count=300)
        >>> fit = gw.gwr(data.coords[:250], data.X[:250], data.y[:250])
        >>> fit.coefficients_at([(0.5, 0.5)]).shape
        (1, 5)
        """
        return self.predictor.given(distance).coefficients_at(
            self.predictor.placed(coords, times), Runner.create(threads, executor, progress)
        )
