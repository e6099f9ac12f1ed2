"""Field names that the output format will keep exactly as given."""

from __future__ import annotations

from collections.abc import Iterable

_SHORT_FORMATS = (".shp", ".dbf")
_SHORT_BYTES = 10


def _cut(text: str, size: int) -> str:
    return text.encode()[: max(0, size)].decode(errors="ignore")


class Namer:
    """Hands out names that are unique whatever their case, and short enough for the format."""

    def __init__(self, suffix: str, reserved: Iterable[str] = ()) -> None:
        self._short = suffix in _SHORT_FORMATS
        self._taken = {name.lower() for name in reserved}

    def _fit(self, prefix: str, variables: tuple[str, ...], tail: str) -> str:
        name = "_".join((prefix, *variables))
        if not self._short:
            return name + tail
        room = _SHORT_BYTES - len(tail)
        if variables and len(name.encode()) > room:
            prefix = prefix.replace("_", "")[:4]
            share = max(1, (room - len(prefix) - 1) // len(variables))
            name = (
                prefix
                + "_"
                + "".join(
                    _cut("int" if variable == "intercept" else variable, share) for variable in variables
                )
            )
        # dBASE drivers rewrite colons and trailing spaces on their own.
        return _cut(name, room).replace(":", "_").rstrip() + tail

    def name(self, prefix: str, variables: tuple[str, ...] = ()) -> str:
        name, attempt = self._fit(prefix, variables, ""), 1
        while name.lower() in self._taken:
            attempt += 1
            name = self._fit(prefix, variables, f"_{attempt}")
        self._taken.add(name.lower())
        return name
