"""gw:mgwr"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ..framework import parameters as p
from ..framework.inputs import read_model
from ..framework.settings import Settings
from ..framework.tool import Tool
from .gwr import regression_fields

if TYPE_CHECKING:
    from ..framework.run import Run


def _pinned(text: str | None) -> list[str | None] | dict[str, str] | None:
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


class MGWR(Tool):
    NAME = "mgwr"
    TITLE = "Multiscale GWR"
    GROUP = "regression"
    HELP = (
        "Like GWR, but each relationship gets a bandwidth of its own, so one "
        "can be local while another is the same everywhere.",
        "The report draws the scale of each on the map, with an interval. To hold a coefficient constant "
        "(mixed GWR), pin its bandwidth as global, for example: age=global",
        "It takes longer than GWR: seconds for ten thousand features, and minutes for a hundred thousand.",
    )
    NUMBERS = p.FIT_NUMBERS
    TEXTS = (("BANDWIDTHS_USED", "Bandwidths used, intercept first"),)
    READS_ITSELF = ("BANDWIDTHS",)
    STYLES = ("b", "std_resid", "residual")

    def parameters(self) -> list[Any]:
        return [
            *p.regression_inputs(),
            *p.family(),
            p.text(
                "BANDWIDTHS",
                "Pinned bandwidths",
                "By name, as in: intercept=90, age=global. Or one for each term in order, intercept "
                "first, with blanks for those to search. Leave it empty to search them all.",
            ),
            p.choice(
                "UNITS",
                "Units of the coefficients",
                "Standardised coefficients are in standard deviations, so "
                "they can be compared with one another.",
            ),
            *p.neighbourhood(bandwidth=False),
            *p.significance(without=["simulated_maximum"]),
            p.number(
                "MAX_ITERATIONS",
                "Most backfitting iterations",
                "The log and the report say if they were not enough.",
                200,
                least=1,
                whole=True,
                advanced=True,
            ),
            p.sink("Multiscale GWR"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return regression_fields(terms)

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        fit = run.fit(gw_plugin.mgwr, model, bandwidths=_pinned(run.settings["BANDWIDTHS"]))
        run.feedback.pushInfo(fit.summary_lines()[0])
        run.outputs.results["BANDWIDTHS_USED"] = ", ".join(
            f"{width:.17g}".replace("inf", "global") for width in fit.bandwidths
        )
        run.finish(rows, fit, f"Multiscale GWR of {fit.response_name}", AICC=fit.aicc, R2=fit.r2, ENP=fit.enp)
