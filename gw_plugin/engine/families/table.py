"""The families on offer. This needs no numpy, since the dialogs read it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from .family import Family

# Each name is that of a module here that defines FAMILY. The labels' order is public: append only.
LABELS = {
    "gaussian": "Gaussian (continuous response)",
    "poisson": "Poisson (counts)",
    "logistic": "Logistic (yes or no)",
    "quasipoisson": "Quasi-Poisson (overdispersed counts, or rates)",
    "negative_binomial": "Negative binomial (overdispersed counts)",
}
FamilyName = Literal["gaussian", "poisson", "logistic", "quasipoisson", "negative_binomial"]


def family_named(name: str) -> Family:
    from ..base.checks import choice

    return import_module(f".{choice(name, LABELS, 'family')}", __package__).FAMILY
