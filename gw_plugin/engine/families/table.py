"""The families on offer. This needs no numpy, since the dialogs read it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from .family import Family

AUTOMATIC, ORDINAL = "auto", "ordinal"
# Each other name is that of a module here that defines FAMILY. The labels' order is public: append only.
LABELS = {
    "gaussian": "Gaussian (continuous response)",
    "poisson": "Poisson (counts)",
    "logistic": "Logistic (yes or no)",
    "quasipoisson": "Quasi-Poisson (overdispersed counts, or rates)",
    "negative_binomial": "Negative binomial (overdispersed counts)",
    AUTOMATIC: "Automatic (chosen from the values)",
    "gamma": "Gamma (positive amounts, such as prices)",
    "tweedie": "Tweedie (amounts with zeros, such as catches)",
    "shares": "Shares (0 to 1, or 0 to 100)",
    ORDINAL: "Ordered classes (such as ratings)",
}
FamilyName = Literal[
    "gaussian",
    "poisson",
    "logistic",
    "quasipoisson",
    "negative_binomial",
    "auto",
    "gamma",
    "tweedie",
    "shares",
    "ordinal",
]
FITTED = tuple(name for name in LABELS if name != AUTOMATIC)


def family_named(name: str) -> Family:
    from ..base.checks import choice

    return import_module(f".{choice(name, FITTED, 'family')}", __package__).FAMILY
