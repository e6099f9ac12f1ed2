"""The model that a tool is asked to fit, and its bandwidths. Nothing here needs numpy until it runs."""

from __future__ import annotations

import inspect
import math
from typing import TYPE_CHECKING, Any, Callable

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from . import parameters as p

if TYPE_CHECKING:
    from ...gw_plugin.engine.models.regressions.effects_result import EffectsResult
    from ...gw_plugin.engine.models.regressions.gwr_result import GWRResult
    from ...gw_plugin.engine.models.regressions.mgwr_result import MGWRResult
    from .run import Run

BANDWIDTHS_USED = ("BANDWIDTHS_USED", "Bandwidths used, intercept first")
CHOSEN_BY_TOOL = ("MODEL", "BANDWIDTHS")


def pinned_bandwidths(*, advanced: bool = False) -> Any:
    return p.text(
        "BANDWIDTHS",
        "Pinned bandwidths" + " for the multiscale model" * advanced,
        "By name, as in: intercept=90, age=global. Or one for each term in order, intercept "
        "first, with blanks for those to search. Leave it empty to search them all.",
        advanced=advanced,
    )


def model_choice() -> list[Any]:
    return [
        p.choice(
            "MODEL",
            "Model",
            "GWR has one bandwidth for all terms. The multiscale model finds one for each, which takes "
            "longer. The effects model needs none, and usually predicts best.",
            without=list(p.CHOICES["NULL_MODELS"].values()),
        ),
        pinned_bandwidths(advanced=True),
    ]


def pinned(text: str | None) -> list[str | None] | dict[str, str] | None:
    """From "92, , global" or from "income=50, age=global"."""
    if text is None or not text.strip():
        return None
    entries = [entry.strip() for entry in text.split(";" if ";" in text else ",")]
    if "=" not in text:
        return [entry or None for entry in entries]
    for entry in entries:
        if entry and "=" not in entry:
            raise InputError(
                f"The pinned bandwidth '{entry}' names no term. "
                "Write each as name=value, or all as a plain list."
            )
    return {
        name.strip(): value.strip()
        for name, _, value in (entry.rpartition("=") for entry in entries if entry)
    }


def pinned_terms(run: Run) -> list[str | None] | dict[str, str] | None:
    """A field stands for its logarithm, and a built term may be typed as fields spell it."""
    widths, formula = pinned(run.settings["BANDWIDTHS"]), run.formula
    if not isinstance(widths, dict):
        return widths
    terms = {spelled: term for term, spelled in formula.spellings.items()}
    return {terms.get(name, formula.term(name)): width for name, width in widths.items()}


def give_bandwidths(run: Run, fit: MGWRResult) -> None:
    run.feedback.pushInfo(fit.summary_lines()[0])
    widths = (f"{width:.17g}".replace("inf", "global") for width in fit.bandwidths)
    run.outputs.results["BANDWIDTHS_USED"] = ", ".join(widths)


def _options_for(run: Run, function: Callable[..., Any], title: str) -> dict[str, Any]:
    """GWR's options that another model has too. Any other must be left as it was."""
    usual, taken = (inspect.signature(model).parameters for model in (gw_plugin.gwr, function))
    options = run.settings.options(gw_plugin.gwr)
    for name, value in options.items():
        if name not in taken and value != usual[name].default:
            is_pinned = name == "bandwidth" and "bandwidths" in taken
            remedy = "Pin its bandwidths under the advanced parameters" if is_pinned else "Reset it"
            setting = "BANDWIDTH_TYPE" if name == "adaptive" else name.upper()
            raise InputError(f"The {title} model has no setting {setting}. {remedy}, or choose GWR.")
    return {name: value for name, value in options.items() if name in taken}


def _for_new_places(run: Run, model: dict[str, Any], targets: Any, end: float) -> float | None:
    """If places repeat and most targets are at new ones: the bandwidth that suits those."""
    from ...gw_plugin.engine.geometry.metric import metric_for  # these need numpy
    from ...gw_plugin.engine.geometry.space import Space

    settings = run.settings
    if targets is None or "units" in model or settings["BANDWIDTH"] is not None or len(model["coords"]) < 2:
        return None
    space = Space(model["coords"], metric_for(model["geographic"]))
    if not space.repeats or space.lacks(targets).mean() <= 0.5:
        return None
    usual = run.fit(gw_plugin.gwr, model, end=end / 3)
    bounds = {name.lower(): settings[name] for name in ("MIN_BANDWIDTH", "MAX_BANDWIDTH")}
    bandwidth = run.compute(usual.bandwidth_for_new_places, end / 3, end / 2, **bounds)
    run.warn(
        [
            "The data repeat their places and most targets are at new ones, so whole places were left out to "
            f"choose the bandwidth. That gives {usual.neighbourhoods.describe(bandwidth)}, where the usual "
            f"search gives {usual.neighbourhoods.describe(usual.bandwidth)}."
        ]
    )
    return float(bandwidth)


def fit_chosen(
    run: Run, model: dict[str, Any], end: float, targets: Any = None
) -> tuple[GWRResult | MGWRResult | EffectsResult, str]:
    """The model that `MODEL` names, and its title. What it used goes to the outputs.

    `targets` are the places at which it is to predict.
    """
    widths, chosen = pinned(run.settings["BANDWIDTHS"]), run.settings["MODEL"]
    if chosen != "multiscale" and widths is not None:
        raise InputError("Pinned bandwidths are for the multiscale model. Choose it, or clear them.")
    if chosen != "gwr" and run.distances.kind:
        raise InputError(f"The {chosen} model has no setting {run.distances.kind}. Reset it, or choose GWR.")
    run.outputs.results["BANDWIDTHS_USED"] = ""
    suited = None if chosen == "effects" else _for_new_places(run, model, targets, end)
    span = {"start": end / 2, "end": end} if suited else {"end": end}
    if chosen == "gwr":
        fit, title = run.fit(gw_plugin.gwr, model, **span, **({"bandwidth": suited} if suited else {})), "GWR"
    elif chosen == "effects":
        options = _options_for(run, gw_plugin.effects, chosen)
        fit, title = run.compute(gw_plugin.effects, end=end, **model, **options), "Effects model"
        run.feedback.pushInfo(f"Verdicts: {fit.findings}.")
    else:
        fit, title = _fit_multiscale(run, model, widths, suited, span), "Multiscale GWR"
    run.outputs.numbers(
        BANDWIDTH_USED=getattr(fit, "bandwidth", math.nan), DISPERSION=getattr(fit, "dispersion", math.nan)
    )
    run.give_ellipse(fit)
    run.give_family(fit)
    run.outputs.results["GLOBAL_USED"] = ";".join(fit.global_terms)
    return fit, title


def _fit_multiscale(
    run: Run, model: dict[str, Any], widths: Any, narrowest: float | None, span: dict[str, float]
) -> MGWRResult:
    arguments = {**model, **_options_for(run, gw_plugin.mgwr, "multiscale")}
    if narrowest:
        arguments["min_bandwidth"] = narrowest
    fit = run.compute(gw_plugin.mgwr, **span, **arguments, bandwidths=widths)
    give_bandwidths(run, fit)
    return fit
