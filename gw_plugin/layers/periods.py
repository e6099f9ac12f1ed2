"""A result's time: its field for the Temporal Controller, and the period that the map of a panel shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qgis.core import QgsVectorLayer

from ..engine.data.times import look_like_years
from ..engine.models.typed_columns import DateColumn
from .compat import moment_in
from .times import moment_of, spelled

_FIELD = "gw_time"
# Numbers that are not years count in days from the start of 2000,
_DAY_OF_2000 = 10_957
# and are shrunk to at most so many, to fit a calendar.
_MOST_DAYS = 100_000
# In a panel, a place is seen at this many times on average,
_LEAST_VISITS = 1.5
# and at this share of all the times.
_LEAST_SHARE = 0.2


@dataclass(frozen=True)
class Period:
    """The latest period of a panel. It has the `count` features whose `field` is later than `after`."""

    field: str
    label: str
    after: str
    count: int

    def condition(self, layer: QgsVectorLayer) -> str:
        """While the Temporal Controller is on, it chooses the features instead."""
        moment = moment_in(layer, self.field)
        return f"(@map_start_time IS NOT NULL OR {moment} > to_datetime('{self.after}'))"


@dataclass(frozen=True, eq=False)
class TimeColumn(DateColumn):
    """`latest` is None unless the same places are seen in one period after another."""

    latest: Period | None = None


def _latest(coords: np.ndarray, times: np.ndarray, days: np.ndarray, dated: bool) -> Period | None:
    periods, places = np.unique(days), len(np.unique(coords, axis=0))
    visits = len(np.unique(np.column_stack([coords, days]), axis=0)) / places
    if visits < max(_LEAST_VISITS, _LEAST_SHARE * len(periods)):
        return None
    label = spelled(periods[-1]) if dated else f"{times.max():.12g}"
    # Halfway back to the period before, so that a format may round the times or move them to UTC.
    after = moment_of(periods[-2:].mean(), is_date=False).toString("yyyy-MM-ddTHH:mm:ss.zzz")
    return Period(_FIELD, str(label), after, int(np.sum(days == periods[-1])))


def time_column(
    coords: np.ndarray, times: np.ndarray, dated: bool, scale_of: np.ndarray | None = None
) -> TimeColumn:
    """The times as the Temporal Controller needs them. With `dated`, they are days since 1970.

    Numbers are put on the calendar as those in `scale_of` are, so that targets line up with their input.
    """
    label, days, scale_of = "Time", times, times if scale_of is None else scale_of
    if not dated and look_like_years(scale_of):
        years = np.floor(times).astype(int) - 1970
        start, end = (
            (years + step).astype("datetime64[Y]").astype("datetime64[D]").astype(float) for step in (0, 1)
        )
        days = start + times % 1 * (end - start)
    elif not dated:
        shrink = 10.0 ** max(0, np.ceil(np.log10(np.abs(scale_of).max() / _MOST_DAYS)))
        label, days = (
            f"Time, as days from 1 January 2000 (a day is {shrink:g})",
            _DAY_OF_2000 + times / shrink,
        )
    # Always with a time of day: QGIS 3.22 takes a plain date to come before its own midnight.
    return TimeColumn(_FIELD, (), label, days, latest=_latest(coords, times, days, dated))
