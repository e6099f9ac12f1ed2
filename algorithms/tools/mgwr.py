"""gw:mgwr"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ... import gw_plugin
from ..framework import models, parameters as p, table_options, terms as built
from ..framework.inputs import read_model
from ..framework.robust import fit_end, robust_fields, robust_outputs
from ..framework.settings import Settings
from ..framework.tool import Tool
from .gwr import regression_fields

if TYPE_CHECKING:
    from ..framework.run import Run


class MGWR(Tool):
    NAME = "mgwr"
    TITLE = "Multiscale GWR"
    GROUP = "regression"
    KEEPS_MODEL = True
    HELP = (
        "Like GWR, but each relationship gets a bandwidth of its own, so one "
        "can be local while another is the same everywhere.",
        "The report draws the scale of each on the map, with an interval. To hold a coefficient constant "
        "(mixed GWR), pin its bandwidth as global, for example: age=global",
        "It takes longer than GWR: seconds for ten thousand features, and minutes for a hundred thousand.",
    )
    NUMBERS = (*p.FIT_NUMBERS, p.DISPERSION)
    TEXTS = (models.BANDWIDTHS_USED, p.VERDICTS)
    READS_ITSELF = ("BANDWIDTHS", "ROBUST_TESTS")
    ADVANCED = ("UNITS",)
    STYLES = ("b", "std_resid", "residual")

    def parameters(self) -> list[Any]:
        return [
            *p.regression_inputs(),
            *p.family(),
            *built.parameters(),
            models.pinned_bandwidths(),
            p.choice(
                "UNITS",
                "Units of the coefficients",
                "Standardised coefficients are in standard deviations, so "
                "they can be compared with one another.",
            ),
            *p.neighbourhood(bandwidth=False),
            table_options.unit(),
            table_options.case_weight(),
            *table_options.global_terms(),
            p.robust_tests(),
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
            p.seed(),
            p.sink("Multiscale GWR"),
            p.report(),
        ]

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        return [*regression_fields(terms), *robust_fields(settings, terms)]

    def execute(self, run: Run) -> None:
        rows, model = read_model(run)
        widths = models.pinned_terms(run)
        fit = run.fit(gw_plugin.mgwr, model, bandwidths=widths, end=fit_end(run))
        models.give_bandwidths(run, fit)
        run.finish(
            rows,
            fit,
            f"Multiscale GWR of {fit.response_name}",
            **robust_outputs(run, fit),
            AICC=fit.aicc,
            R2=fit.r2,
            ENP=fit.enp,
            DISPERSION=fit.dispersion,
        )
