"""Field names that the output format will keep exactly as given."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count
from string import digits

from qgis.core import QgsRaster, QgsRasterLayer

from .formats import Format, format_of

# In names as short as this, the prefix and the word "intercept" are abbreviated too.
_CRAMPED_BYTES = 10


def _cut(text: str, size: int) -> str:
    return text.encode()[: max(0, size)].decode(errors="ignore")


def value_bands(layer: QgsRasterLayer) -> dict[str, int]:
    """The bands' numbers, by their names as predictors. QGIS adds one for transparency to some rasters."""
    kind_of, alpha = layer.dataProvider().colorInterpretation, QgsRaster.ColorInterpretation.AlphaBand
    numbers = [number for number in range(1, layer.bandCount() + 1) if kind_of(number) != alpha]
    return {layer.name() if len(numbers) == 1 else f"{layer.name()}_{number}": number for number in numbers}


def predictor_bands(layers: Iterable[QgsRasterLayer]) -> dict[str, tuple[QgsRasterLayer, int]]:
    """Each band, by a name of its own. Every raster that a model's step makes is called OUTPUT."""
    bands = [(name, layer, number) for layer in layers for name, number in value_bands(layer).items()]
    given = {name for name, *_ in bands}
    named: dict[str, tuple[QgsRasterLayer, int]] = {}
    for name, layer, number in bands:
        others = (f"{name}_{attempt}" for attempt in count(2))
        free = name if name not in named else next(each for each in others if each not in {*given, *named})
        named[free] = layer, number
    return named


class Namer:
    """Hands out names that are unique whatever their case, and that suit a format or a file suffix."""

    def __init__(self, rules: Format | str, reserved: Iterable[str] = ()) -> None:
        self._rules = format_of(rules) if isinstance(rules, str) else rules
        self._taken = {name.lower() for name in (*self._rules.reserved, *reserved)}

    def _fit(self, prefix: str, variables: tuple[str, ...], tail: str) -> str:
        clean, limit = self._rules.clean, self._rules.name_bytes
        name = clean("_".join((prefix, *variables)))
        if limit is None:
            return clean(name + tail)
        room = limit - len(tail)
        if variables and len(name.encode()) > room:
            if limit <= _CRAMPED_BYTES:
                # A number at its end is what tells load_1 from load_2.
                word = prefix.rstrip(digits)
                prefix = word.replace("_", "")[:4] + prefix[len(word) :]
                variables = tuple("int" if variable == "intercept" else variable for variable in variables)
            share = max(1, (room - len(prefix) - 1) // len(variables))
            name = clean(f"{prefix}_{''.join(_cut(variable, share) for variable in variables)}")
        # dBASE drops trailing spaces.
        return _cut(name, room).rstrip() + tail

    def name(self, prefix: str, variables: tuple[str, ...] = ()) -> str:
        name, attempt = self._fit(prefix, variables, ""), 1
        while name.lower() in self._taken:
            attempt += 1
            name = self._fit(prefix, variables, f"_{attempt}")
        self._taken.add(name.lower())
        return name
