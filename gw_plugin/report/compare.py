"""The report of gw:compare: which model, why, and what that model says."""

from __future__ import annotations

import numpy as np

from ..engine.models.candidates import LABELS, TITLES
from ..engine.models.comparison import Comparison
from ..engine.models.effects_result import EffectsResult
from ..engine.models.gwr_result import GWRResult
from ..engine.models.mgwr_result import MGWRResult
from ..engine.robust.local_tests import RobustTests
from . import charts, parts, robust, verdicts
from .effects import effects_findings, effects_sections
from .page import Page, bold, decimal, join, listed, number, p_equals, p_value, percent
from .regression import CLEAR_GAIN, coefficient_table


def _recommendation(result: Comparison) -> list[str]:
    (advice, meaning, *why), own = result.reasons(), result.scores[result.best]
    held = f" It holds {listed(result.global_terms)} global." if result.local and result.global_terms else ""
    lines: list[str] = [join(bold(advice), f" {meaning}{held}"), " ".join(why)]
    if own.cv_r2 > 0:
        lines.append(
            f"It predicts {percent(own.cv_r2)} of the variance of {result.response_name} in rows left out."
        )
    else:
        lines.append(join(bold("It predicts no better than the mean"), f" of {result.response_name} would."))
    fittest = min(
        (score for score in result.scores.values() if not score.failure), key=lambda score: score.aicc
    )
    if own.aicc - fittest.aicc > CLEAR_GAIN:
        lines.append(
            f"AICc would prefer {TITLES[fittest.model]}, by {decimal(own.aicc - fittest.aicc, 1)}. "
            "It rewards any "
            "gain in fit, even one too small to matter for prediction."
        )
    if own.moran is not None and own.moran.p <= result.gwr.alpha:
        lines.append(
            f"Its residuals still cluster in space ({p_equals(own.moran.p)}), so a predictor may be missing."
        )
    return lines


def _effects(result: Comparison, tests: RobustTests | None) -> list[str]:
    if result.effects:
        return effects_findings(result.effects)
    if result.local:
        return robust.findings(result.local, tests, result.local.neighbourhoods)
    if tests is None or tests.reason:
        return [robust.missing_finding(tests.reason if tests else None)]
    lines = verdicts.findings(tests, result.gwr.neighbourhoods.space)
    if tests.varying:
        lines.append(
            f"The variation of {listed(tests.varying)} adds too little to the predictions to change the "
            "recommendation. To map it all the same, run Map the effects (gw:effects)."
        )
    return [*lines, *verdicts.logarithm_finding(tests, result.response_name)]


def _scores_section(page: Page, result: Comparison) -> None:
    scored, limit = [score for score in result.scores.values() if not score.failure], result.leader.cv_limit
    notes = [
        "recommended" if score.model == result.best else "as good" if score.cv_rmse <= limit else "worse"
        for score in scored
    ]
    page.heading("The models, simplest first")
    page.table(
        ("Model", "", "Cross-validated error", "Its R²", "AICc", "Parameters", "Moran's I", "p (clustering)"),
        [
            (
                LABELS[score.model],
                bold(note) if score.model == result.best else note,
                score.cv_rmse,
                decimal(score.cv_r2, 3),
                decimal(score.aicc, 1),
                decimal(score.parameters, 1),
                *((decimal(score.moran.statistic, 3), p_value(score.moran.p)) if score.moran else ("–", "–")),
            )
            for score, note in zip(scored, notes)
        ],
        text_columns=2,
    )
    page.note(
        f"A model is as good as the best if its error is at most {number(limit)}, which is one "
        "standard error above "
        "the lowest. Moran's I near 0 means that the residuals show no spatial pattern."
    )
    errors = np.array([score.cv_rmse for score in scored])
    page.figures(
        [
            charts.bars(
                "Cross-validated error",
                [LABELS[each.model] for each in scored],
                errors,
                notes,
                "root mean square",
            )
        ]
    )


def _scales_section(page: Page, result: Comparison) -> None:
    local = {name: fit for name, fit in result.fits.items() if isinstance(fit, (GWRResult, MGWRResult))}
    if not local:
        return

    def bandwidth(fit: GWRResult | MGWRResult, term: int) -> str:
        if isinstance(fit, MGWRResult):
            return fit.describe_bandwidth(term)
        return "global" if fit.is_global[term] else fit.neighbourhoods.describe(fit.bandwidth)

    page.heading("Bandwidths in the local models", 3)
    page.table(
        ("Term", *(LABELS[name] for name in local)),
        [(term, *(bandwidth(fit, j) for fit in local.values())) for j, term in enumerate(result.gwr.terms)],
    )


def _model_section(page: Page, result: Comparison, setting: parts.Setting, tests: RobustTests | None) -> None:
    fit, local, atlas = result.fit, result.local, setting.atlas(result.gwr.neighbourhoods)
    if isinstance(fit, EffectsResult):
        effects_sections(page, fit, atlas)
    elif local:
        robust.beside_section(page, local, tests, atlas, TITLES[result.best])
        page.heading(f"Coefficients of {TITLES[result.best]}")
        coefficient_table(page, local)
        same = {
            (term,)
            for term, values in zip(local.terms, local.coefficients.T)
            if np.nanmin(values) == np.nanmax(values)
        }
        columns = [*local.columns(), *(tests.columns() if tests else [])]
        atlas.add_maps(page, [column for column in columns if column.variables not in same], ["b"])
    else:
        page.heading(f"Coefficients of {TITLES[result.best]}")
        rows = zip(result.terms, fit.coefficients, fit.standard_errors, map(p_value, fit.p_values))
        page.table(("Term", "Coefficient", "SE", "p"), rows)
    if result.gwr.words.coefficients and not result.effects:
        page.note(result.gwr.words.coefficients)
    page.heading("Its residuals")
    parts.residual_charts(page, result.predicted, fit.residuals)
    atlas.add_maps(page, result.columns(), ["residual"])


def comparison_report(result: Comparison, setting: parts.Setting) -> str:
    tests, plain = None if result.effects else setting.robust_tests(result), result.gwr
    page = parts.open_page(
        f"Which model suits {result.response_name}?", result, setting, _recommendation(result)
    )
    _scores_section(page, result)
    _scales_section(page, result)
    page.box("findings", "What each predictor does", _effects(result, tests))
    robust.verdict_section(page, tests, parts.effect_label(plain))
    _model_section(page, result, setting, tests)
    compared = [TITLES[name] for name, score in result.scores.items() if not score.failure]
    dealt = "rows dealt at random" if result.fold_type == "random" else "compact blocks of rows"
    return parts.close_page(
        page,
        f"We modelled {result.response_name} on {listed(result.terms[1:])} at "
        f"{len(result.status):,} locations, "
        f"and compared {listed(compared)}, after Comber and others (2023).",
        f"Local models used {parts.distance_words(plain.neighbourhoods)}. "
        f"Neighbours in the spatial error model and in Moran's I were by {result.weights.description}.",
        f"Each model was cross-validated in {result.folds.max() + 1} folds of {dealt}, with every "
        "choice that "
        "was not set in advance made anew in each fold.",
        "We took the simplest model whose mean squared error was within one standard error of the lowest.",
        verdicts.METHODS if result.effects else robust.methods_sentence(tests),
    )
