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


def robust_outputs(run: Run, fit: Any, start: float = _FIT_ENDS, **report: Any) -> dict[str, Any]:
    """Makes the tests if they are wanted, and returns the arguments that show them in `Run.finish`."""
    tests = run.compute(fit.robust_tests, start) if run.settings["ROBUST_TESTS"] else None
    if tests is not None and tests.reason:
        run.warn([f"The robust fields are NULL: {tests.reason}."])
    for line in getattr(tests, "warnings", ()):
        run.feedback.pushInfo(f"In the effects model: {line}")
    verdicts = getattr(tests, "verdicts", {})
    if run.tool.outputDefinition("VERDICTS") is not None:
        give_verdicts(run, verdicts)
    # A map of a global term is one colour, so the layer opens on a local one.
    held = (
        {term for term, is_held in zip(fit.terms, fit.is_global) if is_held}
        if hasattr(fit, "is_global")
        else ()
    )
    local = [term for term in getattr(fit, "terms", ())[1:] if term not in held]
    varying = [(term,) for term in sorted(local, key=lambda term: verdicts.get(term) != "varies")]
    return {
        "report": {**report, "robust": tests},
        "more_columns": tests.columns() if tests else [],
        "first": varying[0] if varying else None,
    }


def effects_outputs(run: Run, fit: Any) -> dict[str, Any]:
    """The same for the effects model. Its layer opens on the slope that varies most, or on the residuals."""
    give_verdicts(run, fit.verdicts)
    maps = fit.findings.maps
    if not maps:
        run.tool.STYLES = ("std_resid", "predicted", "b")
        return {}
    run.tool.STYLES = ("b", "dif", "sig", "std_resid", "predicted")
    return {"first": (max(maps, key=lambda term: maps[term].share),)}


def give_verdicts(run: Run, verdicts: dict[str, str]) -> None:
    line = run.outputs.results["VERDICTS"] = ", ".join(f"{term}={word}" for term, word in verdicts.items())
    if line:
        run.feedback.pushInfo(f"Verdicts: {line}.")


def stationarity_outputs(run: Run, result: Any) -> dict[str, Any]:
    """The same for a test of variation, whose result has its verdicts already."""
    verdicts = {term: result.verdict(index) for index, term in enumerate(result.terms) if index}
    give_verdicts(run, verdicts)
    return {"first": next(((term,) for term, word in verdicts.items() if word == "varies"), None)}
