"""Regions, networks, tables of costs and ellipses, from a tool's parameters."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessing, QgsProcessingParameterFeatureSource

from ... import gw_plugin
from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.layers.compat import plain
from . import parameters as p

if TYPE_CHECKING:
    from ...gw_plugin.layers.reader import Rows
    from .run import Run

NUMBERS = (("ANGLE_USED", "Angle of the ellipse"), ("STRETCH_USED", "Stretch of the ellipse"))
LAYERS = ("NETWORK", "DISTANCES")
# Each kind of distance, with the parameters that mean nothing without it.
_KINDS = {
    "REGION": (),
    "NETWORK": ("SPEED", "NETWORK_TOLERANCE"),
    "DISTANCES": ("ID", "DISTANCE_FIELDS"),
    "DIRECTIONAL": ("ANGLE", "STRETCH"),
}


def parameters() -> list[Any]:
    def layer(name: str, label: str, kind: Any, help_text: str) -> Any:
        return p.described(
            QgsProcessingParameterFeatureSource(name, label, [kind], optional=True), help_text, True
        )

    def field(name: str, label: str, help_text: str, **more: Any) -> Any:
        return p.field(name, label, help_text, optional=True, advanced=True, **more)

    kinds = QgsProcessing.SourceType
    return [
        field(
            "REGION",
            "Region",
            "Features of different regions, such as islands or river banks, never share a window.",
        ),
        layer(
            "NETWORK",
            "Network along which to measure distance",
            kinds.TypeVectorLine,
            "Roads, rivers or paths, in any CRS. Each feature joins the nearest line.",
        ),
        field(
            "SPEED",
            "Speed on the network, in km/h",
            "Distances are then minutes of travel. Text such as '30 mph' is converted.",
            parent="NETWORK",
        ),
        p.number(
            "NETWORK_TOLERANCE",
            "Largest gap to bridge in the network",
            "A line that ends this near another is joined to it. It is in the input's units, or in metres "
            "for longitude and latitude. By default it is a hundredth of the median line's length.",
            advanced=True,
        ),
        layer(
            "DISTANCES",
            "Table of distances",
            kinds.TypeVector,
            "A row for each origin and destination, with its cost, as Distance matrix writes it.",
        ),
        field("ID", "Field by which that table names the features", "Its values must all differ."),
        field(
            "DISTANCE_FIELDS",
            "That table's origin, destination and cost",
            "In this order, unless they have the usual names.",
            several=True,
            parent="DISTANCES",
        ),
        p.switch(
            "DIRECTIONAL",
            "Elliptical windows",
            "For effects that change faster in one direction than across it.",
            False,
            advanced=True,
        ),
        p.number(
            "ANGLE",
            "Angle of the ellipse (leave unset to search)",
            "Of its long axis, in degrees clockwise from north.",
            least=-360,
            most=360,
            advanced=True,
        ),
        p.number(
            "STRETCH",
            "Stretch of the ellipse (leave unset to search)",
            "Its length over its width.",
            least=1,
            most=32,
            advanced=True,
        ),
    ]


class Distances:
    """`kind` is the parameter that sets the run's distance, or None for straight lines."""

    def __init__(self, run: Run) -> None:
        self._run, self._settings = run, run.settings
        # Once a network or table has been read, what tells it from another.
        self.sums: list[float] = []
        chosen = [kind for kind in _KINDS if self._is_given(kind)]
        if len(chosen) > 1:
            raise InputError(
                f"{chosen[0]} and {chosen[1]} are two ways to measure distance. Choose one of them."
            )
        self.kind = next(iter(chosen), None)
        for kind, others in _KINDS.items():
            if kind != self.kind and (stray := [name for name in others if self._is_given(name)]):
                raise InputError(f"{stray[0]} applies only with {kind}. Set that too, or clear it.")
        if self.kind == "DISTANCES" and not self._is_given("ID"):
            raise InputError("Choose the field by which the table of distances names the features, as ID.")

    def _is_given(self, name: str) -> bool:
        settings = self._settings
        if not settings.has(name) or not settings.is_set(name):
            return False
        return bool(settings[name]) if name == "DIRECTIONAL" else settings.parameters[name] != []

    @property
    def fields(self) -> list[str]:
        """The input's, to be read as labels."""
        return [*self._settings.fields("REGION"), *self._settings.fields("ID")]

    @cached_property
    def layers(self) -> dict[str, Any]:
        """The network or the table, if there is one, under its parameter."""
        return {name: self._settings.layer(name) for name in LAYERS if name == self.kind}

    @cached_property
    def _table(self) -> tuple[list[str], tuple[Any, ...]]:
        from ...gw_plugin.layers.routes import read_costs

        settings = self._settings
        names, columns, warnings = read_costs(
            settings.source("DISTANCES"), settings.fields("DISTANCE_FIELDS"), self._run.progress
        )
        self._run.feedback.pushInfo("The distances run from '{}' to '{}', at a cost of '{}'.".format(*names))
        self._run.warn(warnings)
        return names, columns

    def _every_id(self, run: Run) -> set[Any]:
        """Those of features that are unusable or not selected too, and the targets'."""
        ids: set[Any] = set()
        for settings, name in ((self._settings, "INPUT"), (run.settings, "TARGET")):
            if settings.has(name):
                layer = settings.layer(name) or settings.source(name)
                if (index := layer.fields().lookupField(self._settings["ID"])) >= 0:
                    ids |= set(map(plain, layer.uniqueValues(index)))
        return ids - {None}

    def _matrix(self, rows: Rows, run: Run, **more: Any) -> Any:
        names, (origins, destinations, costs) = self._table
        ids, unit = rows.labels[self._settings["ID"]], f"units of {names[2]}"
        return gw_plugin.DistanceMatrix.from_table(
            origins, destinations, costs, ids, other_ids=self._every_id(run), unit=unit, **more
        )

    def _network(self, rows: Rows) -> Any:
        from ...gw_plugin.layers.routes import read_network

        run, settings = self._run, self._settings
        source, transform = settings.source("NETWORK"), run.transform_to("NETWORK", rows.crs)
        speed, tolerance = settings["SPEED"], settings["NETWORK_TOLERANCE"]
        context, on_map = settings.context.transformContext(), run.rereading.timed_on_map
        network, warnings = read_network(
            source, speed, tolerance, rows.crs, transform, context, on_map, run.progress
        )
        run.warn(warnings)
        return network

    def argument(self, rows: Rows) -> dict[str, Any]:
        """The engine's, for the input's rows."""
        import pandas as pd

        settings = self._settings
        if self.kind is None:
            return {}
        if self.kind == "REGION":
            name = settings["REGION"]
            return {"distance": gw_plugin.Regions(pd.Series(rows.labels[name], name=name))}
        if self.kind == "DIRECTIONAL":
            return {"distance": gw_plugin.Directional(settings["ANGLE"], settings["STRETCH"])}
        from ...gw_plugin.layers.routes import sums_of

        distance = self._network(rows) if self.kind == "NETWORK" else self._matrix(rows, self._run)
        self.sums = sums_of(distance)
        return {"distance": distance}

    def argument_at(self, targets: Rows, run: Run) -> dict[str, Any]:
        """That of `predict`, for the targets of a `run`, read with whichever of the `fields` they have."""
        name = next(iter(self.fields), "")
        if name not in targets.labels:
            if self.kind == "REGION":
                run.warn([f"The target has no '{name}', so each feature is in the nearest row's region."])
            return {}
        if self.kind == "REGION":
            return {"distance": gw_plugin.Regions(targets.labels[name])}
        data = self._run.input
        places = dict(zip(map(str, data.labels[name]), data.coords))
        for each, place in zip(targets.labels[name], targets.coords):
            if abs(places.get(str(each), place) - place).max() > 1e-6 * data.coords.std():
                raise InputError(
                    f"The '{name}' {each} is at one place in the input and at another in the target. The "
                    "table of distances cannot tell them apart, so give the targets ids of their own."
                )
        return {"distance": self._matrix(data, run, target_ids=targets.labels[name])}
