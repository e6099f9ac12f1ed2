"""The report of gw:effects."""

from __future__ import annotations

from ..engine.effects.offer import SLOPE_PRIOR
from ..engine.models.regressions.effects_result import EffectsResult
from . import panels, parts, verdicts
from .maps import Atlas
from .page import Page, decimal, listed, number, percent
from .story import RESIDUALS, Story, by_importance, open_regression

_MOST_MAPPED = 6
_INTEGRATED = (
    "The likelihood was integrated by expectation propagation (Minka 2001), with any dispersion estimated."
)
_PRIOR = f"Each standardised slope had a weak normal prior, with a standard deviation of {SLOPE_PRIOR:g}."


def story_of(fit: EffectsResult, setting: parts.Setting) -> Story:
    return Story(fit.findings, fit.space, fit.response_name, setting, fit.model.design.codings, fit.times)


def _fit_finding(fit: EffectsResult, setting: parts.Setting) -> str:
    if not fit.cv_r2 > 0:
        baseline = f"{sizes} alone" if (sizes := setting.sizes(fit.response)) else "its average"
        return f"The model predicts {fit.response_name} no better than {baseline} would."
    known = "place's and period's levels" if fit.times else "place's level"
    own = f", which give away its {known}" * fit.space.repeats
    return (
        f"Predicting each row from the others{own}, the model explains {percent(fit.cv_r2)} of "
        f"{setting.variation(fit.response, fit.words.explained)}, with an error of {number(fit.rmspe, 3)}."
        + " For new places, ask the model comparison (gw:compare)."
        * fit.space.repeats
    )


def effects_sections(page: Page, fit: EffectsResult, story: Story, atlas: Atlas) -> None:
    """The maps of what varies, the table of every effect, and the curves."""
    columns = fit.columns()
    if mapped := by_importance(fit.findings)[: min(len(fit.varying), _MOST_MAPPED)]:
        page.heading("Where the effects vary")
        for term in mapped:
            atlas.add_maps(page, [column for column in columns if column.variables == (term,)], ["b", "dif"])
        page.note(
            "The first map of each row is the coefficient, shrunk towards the average where the data say "
            "little. The marks on both cover as many places as can all be right together."
        )
    verdicts.effects_section(page, story, "Each effect in full", parts.effect_label(fit))


def effects_report(fit: EffectsResult, setting: parts.Setting) -> str:
    story, atlas = story_of(fit, setting), setting.atlas(fit.model.hoods)
    page = open_regression(
        f"What affects {setting.subject(fit.response)}, and where",
        fit,
        setting,
        story,
        [*story.sentences(), *story.advice(), _fit_finding(fit, setting)],
        story.picture(atlas) or atlas.picture(fit.columns(), "std_resid", RESIDUALS),
        str(fit.event or ""),
    )
    effects_sections(page, fit, story, atlas)
    page.heading("What the predictors leave")
    page.paragraph(verdicts.errors_in_words(story))
    page.table(
        ("", fit.words.r2, "RMSE"),
        [
            ("Each row predicted from the others", decimal(fit.cv_r2, 3), fit.rmspe),
            ("Each row from all, itself included", decimal(fit.r2, 3), fit.rmse),
        ],
    )
    atlas.add_maps(page, fit.columns(), ["std_resid"])
    parts.residual_charts(page, fit.predicted, fit.residuals)
    held = f"The effect of {listed(fit.global_terms)} was held global." if fit.global_terms else ""
    return parts.close_page(
        page,
        f"We modelled {fit.response_name} on {listed(fit.terms[1:])} at {len(fit.status):,} locations, "
        f"in the {fit.words.title} family, with spatially varying coefficients (Gelfand and others 2003).",
        setting.sizes_sentence(fit.response),
        verdicts.METHODS,
        panels.effects_methods(fit.panel, fit.times),
        held,
        _INTEGRATED * (not fit.response.family.linear),
        _PRIOR * (not fit.response.family.has_identity_link),
        "A yearly cycle had two harmonics, the first of which could vary over the map."
        * bool(fit.findings.cycle),
        "Slopes are average derivatives of the model's predictions. Their standard errors are sandwich "
        "estimates, and include the uncertainty that shrinking adds. Marks are excursion sets (Bolin and "
        "Lindgren 2015). Predictions include the kriged residual.",
    )
