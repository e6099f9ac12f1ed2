"""What a result layer is given, so that its model can be fitted again from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...gw_plugin.engine.effects.summary import SlopeSummary
from ...gw_plugin.engine.models.regressions.effects_result import EffectsResult
from ...gw_plugin.engine.models.reuse.refit import Choices
from ...gw_plugin.engine.results import Column
from ...gw_plugin.layers import fingerprint
from ...gw_plugin.layers.stored_model import StoredModel
from ...gw_plugin.layers.writer import Layout
from .distances import LAYERS
from .settings import Settings

if TYPE_CHECKING:
    from .run import Run


def _parameters(settings: Settings) -> dict[str, Any]:
    """Every field, choice, switch, number and text that has a value, as a script would give it."""
    values: dict[str, Any] = {}
    for definition in settings.tool.parameterDefinitions():
        name, kind = definition.name(), definition.type()
        arguments = settings.parameters, name, settings.context
        if kind == "field":
            names = settings.fields(name)
            values[name] = (names if definition.allowMultiple() else names[0]) if names else None
        elif kind == "enum":
            several = definition.allowMultiple()
            values[name] = (settings.tool.parameterAsEnums if several else settings.tool.parameterAsEnum)(
                *arguments
            )
        elif kind in ("boolean", "number", "string"):
            values[name] = settings[name]
    return {name: value for name, value in values.items() if value is not None}


def stored_model(
    run: Run, result: Any, robust: Any, columns: Sequence[Column], layout: Layout
) -> dict[str, Any] | None:
    """`robust` are the result's robust tests, if any. None if the layer lacks the input's fields."""
    if not layout.own_names:
        return None
    rows, time = run.input, next(iter(run.settings.fields("TIME")), None)
    fit = getattr(result, "fit", result)  # a comparison has the model that it chose
    findings = fit.findings if isinstance(fit, EffectsResult) else None
    sums = fingerprint.fingerprint(rows, time)

    def written(prefix: str) -> dict[str, str]:
        return {each.variables[0]: name for each, name in zip(columns, layout.names) if each.prefix == prefix}

    # QGIS finds a field by its alias too, and in any case.
    fields = rows.source.fields()
    own = {
        name: fields.at(fields.lookupField(name)).name() for name in sums if name and name not in run.bands
    }
    names = {**{name: layout.own_names[field] for name, field in own.items()}, **written("raster")}
    return StoredModel(
        tool=run.tool.NAME,
        parameters=_parameters(run.settings),
        rasters={name: [band.source, band.number] for name, band in run.bands.items()},
        layers={
            name: layer.publicSource()
            for name in LAYERS
            if name == run.distances.kind and (layer := run.settings.layer(name))
        },
        renamed={name: field for name, field in names.items() if field != name},
        choices=Choices.of(result),
        geographic=rows.geographic,
        features=len(rows.ids),
        used=len(rows.coords),
        sums=sums,
        residual_sum=fingerprint.total(fit.residuals, rows.coords),
        verdicts=dict(getattr(findings or robust, "verdicts", {})),
        term_fields={prefix: written(prefix) for prefix in (("b", "se", "dif") if findings else ("rse",))},
        effects={term: SlopeSummary.of(findings, term) for term in findings.verdicts} if findings else {},
    ).to_json()
