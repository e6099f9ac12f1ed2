"""What all results share: named columns, a status for each row, and read-only arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from .base.status import status_warnings
from .geometry.neighbourhoods import Neighbourhoods
from .search.record import Search

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row. NaN stands for NULL, also where `integer` is set."""

    prefix: str
    variables: tuple[str, ...]
    label: str
    values: np.ndarray
    integer: bool = False

    @property
    def name(self) -> str:
        return "_".join((self.prefix, *self.variables))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`status` holds one string for each row: `ok`, or why that row has NaN results."""

    status: np.ndarray
    warnings: tuple[str, ...]

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.status)} rows>"

    def __str__(self) -> str:
        return "\n".join([*self.summary_lines(), *(f"Warning: {line}" for line in self.warnings)])

    def summary_lines(self) -> list[str]:
        return [repr(self), self.to_frame().describe().T.to_string(float_format="{:.4g}".format)]

    def columns(self) -> list[Column]:
        """The fields of the result layer, without the status."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The fields of the result layer as a table, in the order of the input rows."""
        import pandas as pd

        columns = {column.name: column.values for column in self.columns()}
        return pd.DataFrame({**columns, "gw_status": self.status})


@dataclass(frozen=True, eq=False, repr=False)
class LocalResult(Result):
    """A result at one bandwidth. `search` is None if the caller gave the bandwidth."""

    neighbourhoods: Neighbourhoods
    bandwidth: float
    search: Search | None

    @property
    def kernel(self) -> str:
        return self.neighbourhoods.kernel.name

    @property
    def adaptive(self) -> bool:
        return self.neighbourhoods.adaptive

    @property
    def coords(self) -> np.ndarray:
        return self.neighbourhoods.space.coords

    @property
    def angle(self) -> float | None:
        """Of an elliptical window, in degrees clockwise from north."""
        measure = self.neighbourhoods.measure
        return measure.ellipse[0] if measure and measure.ellipse else None

    @property
    def stretch(self) -> float | None:
        """Of an elliptical window: its length over its width."""
        measure = self.neighbourhoods.measure
        return measure.ellipse[1] if measure and measure.ellipse else None

    @property
    def blocked(self) -> bool:
        """Whether failing fits or a bound may have kept the search from a narrower, better bandwidth."""
        return self.search is not None and self.search.blocked

    @property
    def window(self) -> np.ndarray | None:
        """Each row's own bandwidth, if some had to widen theirs; else None."""
        return self.neighbourhoods.windows(self.bandwidth)

    def describe_kernel(self) -> str:
        return self.neighbourhoods.describe_kernel(self.bandwidth)


class LocalFields(TypedDict):
    neighbourhoods: Neighbourhoods
    bandwidth: float
    search: Search | None
    status: np.ndarray
    warnings: tuple[str, ...]


def widening_warnings(hoods: Neighbourhoods) -> list[str]:
    if hoods.floors is None:
        return []
    wider = hoods.order[hoods.floors[hoods.order] > 0]
    return [
        f"{len(wider):,} of {len(hoods.floors):,} locations could not be "
        "fitted at the bandwidth, so they alone "
        "use wider windows. The field 'window' gives each location's bandwidth."
    ]


def class_columns(response: str, probabilities: dict[str, np.ndarray]) -> list[Column]:
    return [
        Column("prob", (name,), f"Probability that {response} is {name}", each)
        for name, each in probabilities.items()
    ]


def window_columns(window: np.ndarray | None) -> list[Column]:
    return [] if window is None else [Column("window", (), "Bandwidth at this location", window)]


def local_fields(
    hoods: Neighbourhoods,
    bandwidth: float,
    search: Search | None,
    status: np.ndarray,
    warnings: Iterable[str] = (),
    leading: Iterable[str] = (),
) -> LocalFields:
    """The fields of a `LocalResult`. `leading` are the warnings that change the conclusion."""
    lines = (
        *leading,
        *(hoods.measure.warnings if hoods.measure else ()),
        *(search.warnings if search else ()),
        *widening_warnings(hoods),
        *status_warnings(status),
        *warnings,
    )
    return {
        "neighbourhoods": hoods,
        "bandwidth": bandwidth,
        "search": search,
        "status": status,
        "warnings": lines,
    }


def term_columns(
    prefix: str, label: str, terms: tuple[str, ...], values: np.ndarray, *, integer: bool = False
) -> list[Column]:
    """One column for each term, from an (n, p) array."""
    return [
        Column(prefix, (term,), f"{label}: {term}", values[:, index], integer)
        for index, term in enumerate(terms)
    ]
