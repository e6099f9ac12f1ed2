"""The unit that a spreadsheet saved with a number, as in 55% or $3,236.61."""

from __future__ import annotations

import re

from ..engine.base.errors import InputError

# Dates and times have these in place of a unit.
DATES, TIMES_OF_DAY = "dates", "times of day"
_USED_AS = {DATES: "years since 1 January 2000", TIMES_OF_DAY: "hours since midnight"}
_SYNONYMS = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "inr": "₹", "m2": "m²", "km2": "km²", "m3": "m³"}
CURRENCY_SIGNS = "$£¥¢₠-₿"
# Letters before a number are more often part of a name ("zone 3") than a unit, so only money may lead.
_MONEY = (
    rf"[A-Z]{{0,3}}[{CURRENCY_SIGNS}]|USD|EUR|GBP|CHF|CAD|AUD|JPY|CNY|INR|SEK|NOK|DKK|PLN|kr\.?|Rs\.?|Rp|zł"
)
# A sign that the layer's encoding garbled is still the same sign throughout.
_SIGN = rf"[{CURRENCY_SIGNS}%‰°\ufffd]"
_AMOUNT = re.compile(
    rf"(?P<outer>[+-]?)(?P<before>{_MONEY}|%|\ufffd)? ?(?P<inner>[+-]?) ?"
    r"(?P<number>[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][+-]?\d+)?) ?"
    rf"(?P<after>(?:{_SIGN}|[^\W\d_])(?:{_SIGN}|[^\W\d_]|[/.]){{0,9}}(?:(?<=m)[23])?)?"
)
_BRACKETED = re.compile(r"([^\d(+-]*)\(([^()+-]+)\)([^\d)]*)")


def split_unit(text: str) -> tuple[str, str]:
    """The number's text and its unit. Text that is no amount comes back whole, with no unit."""
    # Accountants write a negative amount in brackets.
    bracketed = _BRACKETED.fullmatch(text)
    found = _AMOUNT.fullmatch("-" + "".join(bracketed.groups()) if bracketed else text)
    if not found or (found["outer"] and found["inner"]):
        return text, ""
    unit = " ".join(filter(None, (found["before"], found["after"])))
    return found["outer"] + found["inner"] + found["number"], unit


def is_money(unit: str) -> bool:
    return bool(re.fullmatch(_MONEY, unit))


def unit_note(name: str, unit: str) -> str:
    if unit in _USED_AS:
        return f"'{name}' holds {unit}, which are used as a number of {_USED_AS[unit]}."
    return f"'{name}' is read as numbers in the unit '{unit}', which is left off without rescaling."


def _described(unit: str) -> str:
    return unit if unit in _USED_AS else f"numbers in '{unit}'" if unit else "plain numbers"


def unit_warnings(name: str, unit: str, expected: str) -> list[str]:
    """For a target's field and the input's unit. Two different units are an error."""
    own, wanted = (_SYNONYMS.get(each.lower(), each.lower()).rstrip(".") for each in (unit, expected))
    if own == wanted:
        return []
    contrast = f"The target's '{name}' holds {_described(unit)}, but the input has {_described(expected)}."
    if (own and wanted) or own in _USED_AS or wanted in _USED_AS:
        raise InputError(f"{contrast} Convert one of them, so that both layers measure it alike.")
    return [f"{contrast} Both are taken to be in '{unit or expected}'. If they are not, convert one of them."]
