"""What every toolbox entry has in common. Nothing here needs numpy until a tool runs."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import (
    QgsFields,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtGui import QIcon

from ...gw_plugin.engine.base.errors import Cancelled, InputError
from ...gw_plugin.layers.compat import make_field
from ...gw_plugin.layers.naming import Namer
from ...gw_plugin.layers.packages import require
from .parameters import described
from .settings import Settings
from .terms import expected_terms, extra_fields

if TYPE_CHECKING:
    from .run import Run

PLUGIN_FOLDER = Path(__file__).resolve().parents[2]
GROUPS = {
    "regression": "Regression",
    "explore": "Explore",
    "tests": "Tests",
    "predict": "Predict",
    "utilities": "Utilities",
}


def icon(name: str) -> QIcon:
    return QIcon(str(PLUGIN_FOLDER / "icons" / f"{name}.svg"))


def per_term(prefixes: str, terms: Sequence[str]) -> list[str]:
    return [f"{prefix}_{term}" for prefix in prefixes.split() for term in terms]


class Tool(QgsProcessingAlgorithm):
    """A subclass states its names, `parameters()`, `new_fields()` and `execute()`.

    `NUMBERS` and `TEXTS` name and describe the values returned. Fields with the `STYLES` prefixes get
    named styles, and the first of them is shown. Every option goes to the engine's function, apart
    from those in `READS_ITSELF`. New fields hold numbers, unless `FIELD_TYPES` has the start of their name.
    The parameters in `ADVANCED` go under that heading, so that a dialog opens on at most ten inputs.
    With `KEEPS_MODEL`, the result layer can predict and be inspected.
    """

    NAME: str
    TITLE: str
    GROUP: str
    HELP: tuple[str, ...]
    NUMBERS: tuple[tuple[str, str], ...] = ()
    TEXTS: tuple[tuple[str, str], ...] = ()
    READS_ITSELF: tuple[str, ...] = ()
    STYLES: tuple[str, ...] = ()
    FIELD_TYPES: tuple[tuple[str, type], ...] = ()
    ADVANCED: tuple[str, ...] = ()
    FEATURES_FROM = "INPUT"
    KEEPS_MODEL = False

    def __init__(self) -> None:
        super().__init__()
        self._afterwards: list[Callable[[QgsProcessingContext, QgsProcessingFeedback], None]] = []

    def parameters(self) -> list[Any]:
        raise NotImplementedError

    def new_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        """The names that the result will add, known before the run."""
        return []

    def added_fields(self, settings: Settings, terms: Sequence[str]) -> list[str]:
        new = self.new_fields(settings, terms)
        return [*new, *extra_fields(settings)] if self.KEEPS_MODEL else new

    def execute(self, run: Run) -> None:
        raise NotImplementedError

    def createInstance(self) -> Tool:
        return type(self)()

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def group(self) -> str:
        return GROUPS[self.GROUP]

    def groupId(self) -> str:
        return self.GROUP

    def icon(self) -> QIcon:
        return icon(self.GROUP)

    def svgIconPath(self) -> str:
        return str(PLUGIN_FOLDER / "icons" / f"{self.GROUP}.svg")

    def tags(self) -> list[str]:
        return ["gw", "gwr", "geographically weighted", "local", "spatial statistics"]

    def shortDescription(self) -> str:
        return self.HELP[0]

    def shortHelpString(self) -> str:
        return "\n".join(escape(paragraph, quote=False) for paragraph in self.HELP)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.parameters():
            if parameter.name() == "REPORT":  # the Results Viewer lists it under this name
                parameter.setDescription(f"Report: {self.TITLE}")
            self.addParameter(described(parameter, parameter.help(), parameter.name() in self.ADVANCED))
        for name, description in self.NUMBERS:
            self.addOutput(QgsProcessingOutputNumber(name, description))
        for name, description in self.TEXTS:
            self.addOutput(QgsProcessingOutputString(name, description))
        if self.parameterDefinition("FAMILY") is not None:
            self.addOutput(QgsProcessingOutputString("FAMILY_USED", "Family used, such as gamma"))

    def sinkProperties(
        self, sink: str, parameters: dict[str, Any], context: QgsProcessingContext, sources: dict[str, Any]
    ) -> Any:
        """Lets later steps of a model offer the new fields.

        Dummies depend on the data, so they are left out.
        """
        properties = QgsProcessingAlgorithm.VectorProperties()
        settings = Settings(self, parameters, context)
        new = self.added_fields(settings, ["intercept", *expected_terms(settings)])
        given = sources.get(self.FEATURES_FROM)
        if sink != "OUTPUT" or not new:
            return properties
        if given is not None and given.availability == QgsProcessingAlgorithm.PropertyAvailability.Available:
            fields, properties.crs, properties.wkbType = QgsFields(given.fields), given.crs, given.wkbType
        elif (source := self.parameterAsSource(parameters, self.FEATURES_FROM, context)) is not None:
            fields, properties.crs, properties.wkbType = source.fields(), source.sourceCrs(), source.wkbType()
        else:
            return properties
        namer, extra = Namer("", fields.names()), extra_fields(settings)
        for name in new:
            kind = next(
                (kind for start, kind in self.FIELD_TYPES if name.startswith(start)), extra.get(name, float)
            )
            fields.append(make_field(namer.name(name), kind))
        fields.append(make_field(namer.name("gw_status"), str))
        properties.fields = fields
        properties.availability = QgsProcessingAlgorithm.PropertyAvailability.Available
        return properties

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        try:
            require("numpy", "scipy", "pandas")
            from .run import Run

            with Run(self, parameters, context, feedback or QgsProcessingFeedback()) as run:
                self.execute(run)
        except (InputError, Cancelled) as error:
            raise QgsProcessingException(str(error)) from None
        except MemoryError:
            raise QgsProcessingException(
                "There is not enough memory. Use fewer features, variables or replicates."
            ) from None
        self._afterwards = run.outputs.afterwards
        return run.outputs.results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        # Layers may be touched only here, on the thread that owns the context.
        for step in self._afterwards:
            step(context, feedback or QgsProcessingFeedback())
        self._afterwards = []
        return {}
