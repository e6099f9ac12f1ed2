"""What the effects model says of one slope, in few enough numbers to be stored with a result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .findings import Verdicts


@dataclass(frozen=True)
class SlopeSummary:
    """`slope` and `error` are the average's over the map.

    `curve` and `path` are empty, or have three lists: the predictor's values or the times, the effects or
    slopes there, and their standard errors. The average's interval reaches `critical` errors either way.
    `depends_on` names the predictors that change this slope.
    """

    slope: float
    error: float
    across_map: bool
    curve: list[list[float]]
    path: list[list[float]]
    critical: float
    depends_on: list[str]

    @classmethod
    def of(cls, findings: Verdicts, term: str) -> SlopeSummary:
        average, curve, path = findings.evidence[term], findings.curves.get(term), findings.paths.get(term)
        return cls(
            float(average.slope),
            float(np.nan_to_num(average.slope_error)),
            term in findings.maps and bool(findings.maps[term].across_map),
            np.nan_to_num([curve.x, curve.effect, curve.standard_errors]).tolist() if curve else [],
            np.nan_to_num([path.times, path.values, path.standard_errors]).tolist() if path else [],
            float(average.critical),
            findings.depends_on(term),
        )
