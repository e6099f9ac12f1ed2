"""The parameters that build terms: logarithms, squares, products and rasters. They need no numpy."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterMultipleLayers

from ...gw_plugin.engine.base.errors import InputError
from ...gw_plugin.engine.data.terms import Product, Terms
from ...gw_plugin.layers.naming import predictor_bands
from . import parameters as p
from .settings import Settings


def rasters(label: str, help_text: str, *, optional: bool = True) -> Any:
    kind = QgsProcessing.SourceType.TypeRaster
    parameter = QgsProcessingParameterMultipleLayers("RASTERS", label, kind, optional=optional)
    return p.described(parameter, help_text, advanced=optional)


def class_rasters(help_text: str, *, advanced: bool = True) -> Any:
    kind, label = QgsProcessing.SourceType.TypeRaster, "Rasters of classes, such as land cover"
    parameter = QgsProcessingParameterMultipleLayers("CLASS_RASTERS", label, kind, optional=True)
    return p.described(parameter, help_text, advanced)


def parameters() -> list[Any]:
    return [
        p.field(
            "LOGGED",
            "Take the logarithm of",
            "The response, or any of the numeric predictors. It suits amounts that change by percentages, "
            "such as prices. Features with 0 or less are left out, with a warning.",
            several=True,
            optional=True,
        ),
        p.field(
            "SQUARED",
            "Add the square of",
            "Any of the numeric predictors whose effect is curved. The square is centred on the mean, so the "
            "predictor's own coefficient is its slope there.",
            several=True,
            optional=True,
            advanced=True,
        ),
        p.text(
            "INTERACTIONS",
            "Interactions",
            "Pairs of predictors of which one changes the other's effect, as in: age*rooms; age*type. "
            "One of a pair may be categorical. Numbers are centred on their means.",
            advanced=True,
        ),
        rasters(
            "Raster predictors",
            "Each band is a predictor, named after its layer. It is read under points and averaged over "
            "polygons, in any CRS. Features without data are left out, with a warning.",
        ),
        class_rasters(
            "Each band is a categorical predictor, whose classes are named as in its palette or attribute "
            "table. A point gets the class under it, and a polygon the one that covers most of it."
        ),
    ]


def raster_names(settings: Settings) -> list[str]:
    return list(predictor_bands(settings.rasters()))


def class_raster_names(settings: Settings) -> list[str]:
    sources = [each.source() for each in settings.rasters_in("CLASS_RASTERS")]
    bands = predictor_bands(settings.rasters()) if sources else {}
    return [name for name, (layer, _) in bands.items() if layer.source() in sources]


def expected_terms(settings: Settings) -> list[str]:
    """The numeric terms as fields will spell them, as far as that is known before the data are read."""
    with suppress(InputError):  # the run will explain it
        classes = class_raster_names(settings)
        numeric = [*settings.fields("EXPLANATORY"), *(n for n in raster_names(settings) if n not in classes)]
        products = [Product(*pair) for pair in pairs(settings, numeric) if pair[1] in numeric]
        terms = Terms(tuple(numeric), frozenset(settings.fields("LOGGED")), tuple(products))
        return [terms.spellings.get(name, name) for name in terms.names]
    return settings.fields("EXPLANATORY")


def extra_fields(settings: Settings) -> dict[str, type]:
    """Those that rasters and a logged response add to a result, with their types."""
    responses = [name for name in settings.fields("DEPENDENT") if name in settings.fields("LOGGED")]
    with suppress(InputError):
        classes = class_raster_names(settings)
        return {
            **{f"raster_{name}": str if name in classes else float for name in raster_names(settings)},
            **{f"predicted_{name}": float for name in responses},
        }
    return {}


def _pair(entry: str, known: Sequence[str]) -> tuple[str, str]:
    """Every sign is tried as the one between the two, since a field's own name may hold one."""
    splits = [
        (entry[:at].strip().strip('"'), entry[at + 1 :].strip().strip('"'))
        for at, sign in enumerate(entry)
        if sign in "*×"
    ]
    for first, second in splits:
        if first in known and second in known:
            return first, second
    if len(splits) != 1:
        raise InputError(
            f"The interaction '{entry}' is not a pair of predictors. Write each pair with * between its two "
            "names, and a semicolon between pairs, as in: age*rooms; age*type"
        )
    stranger = next(name for name in splits[0] if name not in known)
    raise InputError(
        f"The interaction '{entry}' names '{stranger}', which is not one of the predictors "
        f"({', '.join(known)}). Add it to them, or correct the name."
    )


def pairs(settings: Settings, numeric: Sequence[str]) -> list[tuple[str, str]]:
    """The squares and the interactions, each once and with a numeric field first."""
    for name in settings.fields("SQUARED"):
        if name not in numeric:
            raise InputError(
                f"'{name}' is to be squared, but it is not one of the numeric predictors. "
                "Add it to them, or clear it under 'Add the square of'."
            )
    found = {frozenset([name]): (name, name) for name in settings.fields("SQUARED")}
    text = settings["INTERACTIONS"] if settings.has("INTERACTIONS") else None
    for entry in filter(None, map(str.strip, (text or "").split(";"))):
        first, second = _pair(
            entry, [*numeric, *settings.fields("CATEGORICAL"), *class_raster_names(settings)]
        )
        if first not in numeric and second not in numeric:
            raise InputError(
                f"The interaction '{entry}' is between two categories. Join them into one field in the "
                "Field Calculator, and use that as a categorical predictor."
            )
        found.setdefault(frozenset([first, second]), (first, second) if first in numeric else (second, first))
    return list(found.values())


def logged(settings: Settings, numeric: Sequence[str], response_is_measured: bool) -> list[str]:
    names, responses = settings.fields("LOGGED"), settings.fields("DEPENDENT")
    for name in names:
        if name in responses and not response_is_measured:
            raise InputError(
                f"The response '{name}' can be logged only in the Gaussian family; the others work on a "
                "logarithmic scale already. Clear it under 'Take the logarithm of'."
            )
        if name not in (*numeric, *responses):
            raise InputError(
                f"The logarithm of '{name}' is asked for, but it is neither the response nor a numeric "
                "predictor. Add it to the predictors, or clear it under 'Take the logarithm of'."
            )
    return names
