"""The robust tests and the verdicts as a step of a run. Nothing here needs numpy until it runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .settings import Settings
from .tool import per_term

if TYPE_CHECKING:
    from .run import Run

# Where the fit ends on the progress bar, if the tests follow it.
_FIT_ENDS = 0.45


def fit_end(run: Run) -> float:
    return _FIT_ENDS if run.settings["ROBUST_TESTS"] else 0.85


def robust_fields(settings: Settings, terms: Sequence[str]) -> list[str]:
    return per_term("rse rp rsig", terms[1:]) if settings["ROBUST_TESTS"] else []


def report_facts(run: Run) -> dict[str, Any]:
    """What a report cannot learn from the engine's result."""
    from ...gw_plugin.layers.places import unit_of

    crs = run.settings.source().sourceCrs()
    # Mercator's metres are not those on the ground.
    is_stretched = crs.projectionAcronym() in ("merc", "webmerc")
    return {"exposure": _exposure(run), "map_unit": None if is_stretched else unit_of(crs)}


def _exposure(run: Run) -> str:
    return next(iter([*run.settings.fields("OFFSET"), *run.settings.fields("TRIALS")]), "")


def _unit(run: Run, fit: Any) -> str:
    """Of a slope, for its legend."""
    model = getattr(fit, "gwr", fit)
    if getattr(model, "units", "original") != "original":
        return "Standardised coefficient"
    subject = fit.response_name
    if multiplies := hasattr(model, "words") and model.words.multiplies:
        subject = f"the log of {multiplies}"
    return f"Change in {subject} for one unit more"


def _local_slopes(fit: Any) -> list[str]:
    """Those whose map has more than one value."""
    import numpy as np

    return [
        column.variables[0]
        for column in fit.columns()
        if column.prefix == "b"
        and column.variables[0] != fit.terms[0]
        and len(np.unique(column.values[np.isfinite(column.values)])) > 1
    ]


def robust_outputs(run: Run, fit: Any, start: float = _FIT_ENDS, **report: Any) -> dict[str, Any]:
    """Makes the tests if they are wanted, and returns the arguments that show them in `Run.finish`."""
    from .legends import opening

    tests = run.compute(fit.robust_tests, start) if run.settings["ROBUST_TESTS"] else None
    if tests is not None and tests.reason:
        run.warn([f"The robust fields are NULL: {tests.reason}."])
    for line in getattr(tests, "warnings", ()):
        tell = run.feedback.pushWarning if line in getattr(tests, "failures", ()) else run.feedback.pushInfo
        tell(f"In the effects model: {line}")
    verdicts = getattr(tests, "verdicts", {})
    if run.tool.outputDefinition("VERDICTS") is not None:
        give_verdicts(run, verdicts)
    shown = {
        "report": {**report, "robust": tests},
        "more_columns": tests.columns() if tests else [],
    }
    if not hasattr(fit, "terms"):
        return shown
    return {**shown, "first": opening(tests, fit.terms, _local_slopes(fit), _unit(run, fit))}


def effects_outputs(run: Run, fit: Any) -> dict[str, Any]:
    """The same for the effects model."""
    from .legends import opening

    run.warn(fit.findings.failures)
    give_verdicts(run, fit.verdicts)
    maps = ("b", "dif", "sig") if fit.varying else ("b",)
    run.tool.STYLES = (*maps, "std_resid", "predicted")
    first = opening(fit.findings, fit.terms, fit.varying, _unit(run, fit), is_local=False)
    return {"first": first}


def give_verdicts(run: Run, verdicts: dict[str, str]) -> None:
    line = run.outputs.results["VERDICTS"] = ", ".join(f"{term}={word}" for term, word in verdicts.items())
    if line:
        run.feedback.pushInfo(f"Verdicts: {line}.")


def stationarity_outputs(run: Run, result: Any) -> dict[str, Any]:
    """The same for a test of variation, whose result has its verdicts already."""
    from .legends import opening

    verdicts = {term: result.verdict(index) for index, term in enumerate(result.terms) if index}
    give_verdicts(run, verdicts)
    (prefix,) = run.tool.STYLES
    unit = _unit(run, result) if prefix == "b" else ""
    first = opening(result.robust, result.terms, _local_slopes(result), unit, prefix=prefix, residuals="")
    return {"first": first}
