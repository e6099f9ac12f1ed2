"""The report of gw:compare: which model, why, and what that model says."""

from __future__ import annotations

import numpy as np

from ..engine.models.choice.candidates import LABELS, TITLES
from ..engine.models.choice.comparison import Comparison, Score
from ..engine.models.regressions.effects_result import EffectsResult
from ..engine.models.regressions.gwr_result import GWRResult
from ..engine.models.regressions.mgwr_result import MGWRResult
from ..engine.robust.local_tests import RobustTests
from . import charts, panels, parts, robust, verdicts
from .effects import effects_sections, story_of
from .page import Markup, Page, bold, decimal, join, listed, p_equals, p_value, percent
from .regression import coefficient_table, fits_better
from .story import Story, open_regression


def _left_out_whole(result: Comparison) -> str:
    """What the folds kept together, if anything."""
    if result.gwr.panel:
        return "whole units"
    return "whole places" * result.gwr.neighbourhoods.space.repeats


def _recommendation(result: Comparison, setting: parts.Setting) -> list[str]:
    (advice, meaning, *why), own = result.reasons(), result.scores[result.best]
    held = f" It holds {listed(result.global_terms)} global." if result.local and result.global_terms else ""
    lines: list[str] = [join(bold(advice), f" {meaning}{held}"), " ".join(why)]
    if whole := _left_out_whole(result):
        lines.append(f"{whole.capitalize()} were left out, so the errors are those to expect at new ones.")
    if not own.cv_r2 > 0:
        baseline = f"{sizes} alone" if (sizes := setting.sizes(result.gwr.response)) else "the mean"
        lines.append(join(bold(f"It predicts no better than {baseline}"), " would."))
    if own.moran is not None and own.moran.p <= result.gwr.alpha:
        lines.append(
            f"Its residuals still cluster in space ({p_equals(own.moran.p)}), so a predictor may be missing."
        )
    return lines


def _further_findings(result: Comparison, setting: parts.Setting) -> list[str]:
    """How much it explains, and why GWR's own report may seem to disagree."""
    own, lines = result.scores[result.best], []
    plain, whole = result.scores.get("gwr"), result.scores["global"]
    is_no_gain = result.best in ("global", "spatial_error") or (plain and plain.excess >= whole.excess)
    if is_no_gain and fits_better(result.gwr.beside_global):
        lines.append(
            "GWR's own report says that it fits better than one global regression, but there its "
            "bandwidth has seen every row."
        )
    if own.cv_r2 > 0:
        variation = setting.variation(result.gwr.response, "variance")
        lines.append(f"In rows left out, {TITLES[result.best]} predicts {percent(own.cv_r2)} of {variation}.")
    return lines


def _effects(result: Comparison, tests: RobustTests | None, story: Story | None) -> list[str]:
    if result.local:
        return robust.findings(result.local, tests, story)
    if story is None:
        return [robust.missing_finding(tests.reason if tests else None)]
    fit = result.fit
    if isinstance(fit, EffectsResult):
        return [*story.sentences(), *story.advice()]
    unused = " That adds little to the predictions, but Map the effects (gw:effects) shows it."
    return [
        *story.sentences(dict.fromkeys(story.verdicts.varying[:1], unused)),
        *robust.overruled(story, TITLES[result.best], result.terms, fit.p_values),
        *story.advice(),
    ]


def _standing(result: Comparison, score: Score) -> str:
    if score.model == result.best:
        return "recommended"
    if not score.as_good:
        return "worse"
    return "residuals cluster" if score.model == "global" else "as good"


def _scores_chart(result: Comparison) -> Markup:
    scored = [score for score in result.scores.values() if not score.failure]
    return charts.bars(
        "Misses on rows left out",
        [LABELS[score.model] for score in scored],
        np.array([100 * score.excess for score in scored]),
        [_standing(result, score) for score in scored],
        "% larger than the best's",
        wide=False,
    )


def _scores_section(page: Page, result: Comparison, setting: parts.Setting) -> None:
    scored = [score for score in result.scores.values() if not score.failure]
    notes = [_standing(result, score) for score in scored]
    page.heading("The models, simplest first")
    page.table(
        (
            "Model",
            "",
            "Misses beyond the best's",
            "Cross-validated error",
            "Its R²",
            "AICc",
            "Parameters",
            "Moran's I",
            "p (clustering)",
        ),
        [
            (
                LABELS[score.model],
                bold(note) if score.model == result.best else note,
                f"{score.excess:.1%}",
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
        "Models are ranked by their misses, in which outliers count for less and large counts by their "
        "precision. One is as good as the best if its misses are within 3% of that one's, or within chance. "
        "The error is the plain root mean square, as in every report, so it can rank them otherwise. It is "
        "for whole folds left out, and so is usually above a leave-one-out error. "
        f"R² is a share of {setting.variation(result.gwr.response, 'variance')}. AICc rewards any gain in "
        "fit, even one too small to matter for prediction. Moran's I near 0 means that the residuals show "
        "no spatial pattern."
    )


def _scales_section(page: Page, result: Comparison, setting: parts.Setting) -> None:
    local = {name: fit for name, fit in result.fits.items() if isinstance(fit, (GWRResult, MGWRResult))}
    if not local:
        return

    def bandwidth(fit: GWRResult | MGWRResult, term: int) -> str:
        if isinstance(fit, MGWRResult):
            return setting.bandwidth(fit.neighbourhoods, fit.bandwidths[term])
        return "global" if fit.is_global[term] else setting.bandwidth(fit.neighbourhoods, fit.bandwidth)

    page.heading("Bandwidths in the local models", 3)
    page.table(
        ("Term", *(LABELS[name] for name in local)),
        [(term, *(bandwidth(fit, j) for fit in local.values())) for j, term in enumerate(result.gwr.terms)],
    )


def _model_section(
    page: Page, result: Comparison, setting: parts.Setting, tests: RobustTests | None, story: Story | None
) -> None:
    fit, local, atlas = result.fit, result.local, setting.atlas(result.gwr.neighbourhoods)
    if isinstance(fit, EffectsResult):
        effects_sections(page, fit, story_of(fit, setting), atlas)
    elif local:
        robust.beside_section(page, local, tests, atlas, TITLES[result.best])
        page.heading(f"Coefficients of {TITLES[result.best]}")
        coefficient_table(page, local)
        same = {
            (term,)
            for term, values in zip(local.terms, local.coefficients.T)
            if np.nanmin(values) == np.nanmax(values)
        }
        columns = robust.with_verdicts([*local.columns(), *(tests.columns() if tests else [])], story)
        atlas.add_maps(page, [column for column in columns if column.variables not in same], ["b"])
    else:
        page.heading(f"Coefficients of {TITLES[result.best]}")
        rows = zip(result.terms, fit.coefficients, fit.standard_errors, map(p_value, fit.p_values))
        page.table(("Term", "Coefficient", "SE", "p"), rows)
        page.note(result.gwr.words.coefficients)
    page.heading("Its residuals")
    parts.residual_charts(page, result.predicted, fit.residuals)
    atlas.add_maps(page, result.columns(), ["residual"])


def comparison_report(result: Comparison, setting: parts.Setting) -> str:
    tests, plain = None if result.effects else setting.robust_tests(result), result.gwr
    story = story_of(result.effects, setting) if result.effects else Story.of(tests, plain, setting)
    page = open_regression(
        f"Which model suits {setting.subject(plain.response)}?",
        result,
        setting,
        story,
        [
            *_recommendation(result, setting),
            *_effects(result, tests, story),
            *_further_findings(result, setting),
        ],
        lambda _: _scores_chart(result),
        robust.source_note(None if result.effects else story, TITLES[result.best], result.event),
    )
    _scores_section(page, result, setting)
    _scales_section(page, result, setting)
    robust.verdict_section(page, None if result.effects else story, parts.effect_label(plain))
    _model_section(page, result, setting, tests, story)
    compared = [TITLES[name] for name, score in result.scores.items() if not score.failure]
    what = _left_out_whole(result) or "rows"
    dealt = f"{what} dealt at random" if result.fold_type == "random" else f"compact blocks of {what}"
    return parts.close_page(
        page,
        f"We modelled {result.response_name} on {listed(result.terms[1:])} at "
        f"{len(result.status):,} locations, "
        f"and compared {listed(compared)}, after Comber and others (2023).",
        setting.sizes_sentence(plain.response),
        panels.local_methods(plain.panel),
        f"Local models used {parts.distance_words(plain.neighbourhoods)}. "
        f"Neighbours in the spatial error model and in Moran's I were by {result.weights.description}.",
        f"Each model was cross-validated in {result.folds.max() + 1} folds of {dealt}, with every choice "
        "that was not set in advance made anew in each fold.",
        f"The folds were dealt {result.deals} times, and the losses averaged." * (result.deals > 1),
        "We took the simplest model whose mean Huber loss did not exceed the lowest both by 6% and "
        "significantly, in a paired one-sided test at the 0.05 level. The global model was passed over if "
        "its residuals clustered and another predicted better.",
        verdicts.METHODS if result.effects else robust.methods_sentence(tests),
    )
