"""Cross-validation: every model is fitted without each fold of the rows, and predicts that fold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from ...base import checks
from ...base.errors import InputError
from ...data.design import require_rows
from ...data.problem import Problem
from ...families.family import Response
from ...fitting.multiscale.fold_fit import FoldFit
from ...inference.cross_validation import Folds, FoldType
from ...inference.kriging import unseen_errors
from ...linalg.moments import with_ones
from ...runtime.progress import Progress
from ..regressions.effects_result import EffectsResult
from ..regressions.gwr_result import GWRResult
from ..regressions.mgwr_result import MGWRResult
from .candidates import TITLES, Candidates, ModelName, Table
from .whole_map import GlobalModel

MOST_FOLDS = 20


def checked_folds(problem: Problem, count: int, kind: str, seed: int) -> Folds:
    count = checks.whole_number(count, "The number of folds", 2)
    if count > MOST_FOLDS:
        raise InputError(f"{count} folds exceed the limit of {MOST_FOLDS}. Five or ten are usual.")
    needed = math.ceil((problem.design.size + 4) * count / (count - 1))
    require_rows(problem.count, max(needed, count), f"cross-validation in {count} folds")
    fold_type = checks.choice(kind.replace(" ", "_"), get_args(FoldType), "type of folds")
    return Folds.of(problem.space, count, fold_type, checks.whole_number(seed, "The seed", 0), problem.units)


def without_messages(progress: Progress) -> Progress:
    return replace(progress, on_message=None)


def _trend(plain: GWRResult, terms: Sequence[str], coefficients: np.ndarray, table: Table) -> np.ndarray:
    """The linear predictor for (p,) or (n, p) coefficients; NaN for a level that it has not seen."""
    design, columns = plain.local_fit.design, [table.X]
    for coding in design.codings:
        dummies, unseen = coding.dummies(table.categorical[coding.name], len(table.y))
        for rows in unseen.values():
            dummies[rows] = np.nan
        columns.append(dummies)
    ordered = coefficients[..., [list(terms).index(term) for term in design.terms]]
    return (with_ones(np.hstack(columns)) * ordered).sum(axis=1)


def _held_out_predictions(
    whole: Candidates, part: Candidates, seen: np.ndarray, sizes: np.ndarray, progress: Progress
) -> dict[ModelName, np.ndarray | InputError]:
    """For the rows that are not `seen`, from the models of `part`, which has those that are."""
    plain, found = part.fits(progress.part(0, 0.9), in_fold=True)
    table = whole.table.varying_in(seen)
    targets = table.rows(~seen)
    running = {name: part.options[name] for name in ("threads", "executor")}
    predictions: dict[ModelName, np.ndarray | InputError] = {}
    for name, fit in found.items():
        if isinstance(fit, InputError):
            predictions[name] = fit
        elif isinstance(fit, (GWRResult, MGWRResult, GlobalModel, EffectsResult)):
            # Case weights change only the intervals and the holdout error, and neither is wanted here.
            arguments = {**targets.arguments(), "sample_weight": None, **running}
            predictions[name] = fit.predict(**arguments, progress=progress.part(0.9, 0.9)).predicted
        elif isinstance(fit, FoldFit):
            eta = _trend(plain, plain.terms, fit.coefficients_at(targets.coords), targets)
            predictions[name] = plain.response.family.mean(eta, sizes[~seen])
        else:
            line = _trend(plain, fit.terms, fit.coefficients, table)
            errors = unseen_errors(whole.weights, fit.lam, plain.y - line[seen], seen)
            predictions[name] = line[~seen] + errors
    return predictions


def cross_validate(
    candidates: Candidates, problem: Problem, response: Response, folds: Folds
) -> tuple[dict[ModelName, np.ndarray], dict[ModelName, str]]:
    """Each model's predictions, and why any failed in some fold."""
    predictions = {name: np.full(problem.count, np.nan) for name in candidates.models}
    failures: dict[ModelName, str] = {}
    for fold in range(folds.count):
        progress = problem.runner.progress.part(fold / folds.count, (fold + 1) / folds.count)
        progress.say(f"Cross-validating: fold {fold + 1} of {folds.count}.")
        seen = folds.fold != fold
        try:
            part = candidates.on(seen, problem.space)
            found = _held_out_predictions(candidates, part, seen, response.y[1], without_messages(progress))
        except InputError as error:
            raise InputError(
                f"Without the rows of fold {fold + 1}, the model cannot be fitted. {error} "
                "More folds, or random ones, leave more of the rows in."
            ) from error
        for name, values in found.items():
            if isinstance(values, InputError):
                failures.setdefault(name, f"In fold {fold + 1}: {values}")
            else:
                predictions[name][~seen] = values
    return predictions, failures


def fill_gaps(predictions: dict[ModelName, np.ndarray]) -> list[str]:
    """So that all models are judged on the same rows. Returns the warnings."""
    fallback = predictions["global"]
    unknown, lines = np.isnan(fallback), []
    if unknown.all():
        raise InputError("No row's categories occur outside its own fold. Use random folds, or merge levels.")
    if unknown.any():
        lines.append(
            f"{unknown.sum():,} row(s) have a level that no other fold has, and count in no model's score."
        )
    for name, values in predictions.items():
        gaps = np.isnan(values) & ~unknown
        values[gaps], values[unknown] = fallback[gaps], np.nan
        if gaps.any():
            lines.append(
                f"{gaps.sum():,} row(s) could not be predicted by {TITLES[name]}, "
                "so the global model's predictions stand in for them in its score."
            )
    return lines
