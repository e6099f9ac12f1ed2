"""What the tools that can fit the multiscale model share. Nothing here needs numpy until it runs."""

from __future__ import annotations

import inspect
import math
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from . import parameters as p

if TYPE_CHECKING:
    from ...gw_plugin.engine.models.gwr_result import GWRResult
    from ...gw_plugin.engine.models.mgwr_result import MGWRResult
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
            "longer and usually predicts better.",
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


def give_bandwidths(run: Run, fit: MGWRResult) -> None:
    run.feedback.pushInfo(fit.summary_lines()[0])
    widths = (f"{width:.17g}".replace("inf", "global") for width in fit.bandwidths)
    run.outputs.results["BANDWIDTHS_USED"] = ", ".join(widths)


def _multiscale_options(run: Run) -> dict[str, Any]:
    """GWR's options that the multiscale model has too. Any other must be left as it was."""
    usual, taken = (inspect.signature(model).parameters for model in (gw_plugin.gwr, gw_plugin.mgwr))
    options = run.settings.options(gw_plugin.gwr)
    for name, value in options.items():
        if name not in taken and value != usual[name].default:
            remedy = "Pin its bandwidths under the advanced parameters" if name == "bandwidth" else "Reset it"
            raise InputError(f"The multiscale model has no setting {name.upper()}. {remedy}, or choose GWR.")
    return {name: value for name, value in options.items() if name in taken}


def fit_chosen(run: Run, model: dict[str, Any], end: float) -> tuple[GWRResult | MGWRResult, str]:
    """The model that `MODEL` names, and its title. The bandwidths used go to the outputs."""
    widths = pinned(run.settings["BANDWIDTHS"])
    if run.settings["MODEL"] == "gwr":
        if widths is not None:
            raise InputError("Pinned bandwidths are for the multiscale model. Choose it, or clear them.")
        fit = run.fit(gw_plugin.gwr, model, end=end)
        run.outputs.numbers(BANDWIDTH_USED=fit.bandwidth)
        run.outputs.results["BANDWIDTHS_USED"] = ""
        return fit, "GWR"
    arguments = {**model, **_multiscale_options(run)}
    if held := arguments.pop("global_terms", ()):
        if isinstance(widths, list):
            raise InputError("With global predictors, pin the bandwidths by name, as in: intercept=90.")
        widths = {**(widths or {}), **dict.fromkeys(held, "global")}
    fit = run.compute(gw_plugin.mgwr, end=end, **arguments, bandwidths=widths)
    give_bandwidths(run, fit)
    run.outputs.numbers(BANDWIDTH_USED=math.nan)
    run.outputs.results["GLOBAL_USED"] = ";".join(fit.global_terms)
    return fit, "Multiscale GWR"
