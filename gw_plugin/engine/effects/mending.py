"""What is mended in a response before the fit. Each function also returns the warnings that declare it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.design import Design
from ..families.family import LikelihoodFamily
from ..fitting.working import Outcome

# Values are wild if they are this many times further from the median than all the rest, which are this share.
_WILD_GAP = 10.0
_TAME_SHARE = 0.95


def with_empty_levels_filled(outcome: Outcome, design: Design, rows: np.ndarray) -> tuple[Outcome, list[str]]:
    """A level with no event, or nothing else, would have an infinite effect.

    Its rows share half an event, which is what Firth's (1993) penalty comes to for one level.
    """
    if not isinstance(outcome.family, LikelihoodFamily):
        return outcome, []
    y, seen, lines = outcome.y.copy(), outcome.family.outcomes(outcome.y), []
    half = 0.5 if (y[0] == np.rint(y[0])).all() else 0.5 * y[0][y[0] > 0].min()
    for name, terms in design.fields.items():
        values, level = np.unique(design.scaled[:, terms][rows], axis=0, return_inverse=True)
        if len(values) > len(terms) + 1:
            continue
        level = level.ravel()
        shares = half * y[1] / np.bincount(level, y[1])[level]
        lacking = [np.bincount(level, each)[level] == 0 for each in seen]
        for sign, empty in zip((1, -1), lacking):
            y[0] += sign * shares * empty
        if count := np.any(lacking, axis=0).sum():
            lines.append(
                f"The outcome never differs among {count:,} rows that share a value of '{name}', so that "
                "effect could be any size. Half an event was shared among them to keep it finite. Read its "
                "sign only."
            )
    return replace(outcome, y=y), lines


def with_wild_values_muted(outcome: Outcome, name: str) -> tuple[Outcome, list[str]]:
    """A no-data code would pass for an effect that varies. Such rows get too little weight to matter."""
    values = outcome.y[0]
    sizes = np.abs(values - np.median(values))
    rising = np.sort(sizes)[int(_TAME_SHARE * len(sizes)) :]
    gaps = np.flatnonzero((rising[1:] > _WILD_GAP * rising[:-1]) & (rising[:-1] > 0))
    if not outcome.family.linear or not gaps.size:
        return outcome, []
    wild = sizes > rising[gaps[0]]
    weight = outcome.weight.copy()
    weight[wild] *= np.mean(sizes[~wild] ** 2) / sizes[wild] ** 2
    return replace(outcome, weight=weight), [
        f"{wild.sum():,} value(s) of '{name}', such as {values[sizes.argmax()]:g}, lie far from all the "
        "others, as no-data codes and typing errors do. They were given almost no weight. Correct them, or "
        "drop them."
    ]
