"""Separates a number from the unit that a spreadsheet saved with it, as in 55% or $3,236.61."""

from __future__ import annotations

import re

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
