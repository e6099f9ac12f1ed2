"""The options of every drop-down list. Their order is public: append only."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...gw_plugin.engine.families.table import LABELS

# For each choice: the label in the dialog, and what the engine calls it.
CHOICES: dict[str, Mapping[str, Any]] = {
    "KERNEL": {
        name.capitalize(): name for name in ("bisquare", "gaussian", "exponential", "tricube", "boxcar")
    },
    "BANDWIDTH_TYPE": {"Adaptive (number of neighbours)": True, "Fixed (distance)": False},
    "CRITERION": {"AICc": "aicc", "Cross-validation": "cv", "AIC": "aic", "BIC": "bic"},
    "CORRECTION": {
        "Byrne": "byrne",
        "None": "none",
        "Bonferroni": "bonferroni",
        "Šidák": "sidak",
        "Holm": "holm",
        "Benjamini–Hochberg": "bh",
        "Benjamini–Yekutieli": "by",
        "Two-stage BH": "two_stage_bh",
        "da Silva": "da_silva",
        "Simulated maximum": "simulated_maximum",
    },
    "FAMILY": {label: name for name, label in LABELS.items()},
    "SPARSE": {"Hold global": "global", "Keep local": "local"},
    "OUTLIERS": {"Keep": "keep", "Down-weight": "downweight"},
    "WEIGHTS": {
        "Automatic": "automatic",
        "Queen contiguity": "queen",
        "Rook contiguity": "rook",
        "Nearest neighbours": "nearest",
    },
    "NULL_MODELS": {
        "MLR (ordinary regression)": "MLR",
        "ERR (spatial error)": "ERR",
        "SMA (spatial moving average)": "SMA",
        "LAG (spatial lag)": "LAG",
    },
    "DEGREES_OF_FREEDOM": {"Effective sample size": "effective", "Neighbours, as published": "neighbours"},
    "METHOD": {"Local BIC": "local_bic", "Wheeler, as published": "wheeler"},
    "VARIANCE": {"Sandwich": "sandwich", "Information, as published": "information"},
    "FOLD_TYPE": {"Random": "random", "Spatial blocks": "spatial_blocks"},
    "MODELS": {
        name.replace("_", " ").capitalize().replace("Gwr", "GWR"): name
        for name in ("global", "spatial_error", "mixed", "gwr", "multiscale", "effects")
    },
    "UNITS": {"Original": "original", "Standardised": "standardised"},
    "SCENARIO": {
        name.capitalize(): name.replace(" ", "_")
        for name in (
            "smooth surfaces",
            "independent chemicals",
            "correlated chemicals",
            "two binary outcomes",
            "house sales",
        )
    },
}
# Tools offer one of the two groups: the global models, or the local ones.
LOCAL_MODELS = {"GWR": "gwr", "Multiscale": "multiscale", "Effects": "effects"}
CHOICES["MODEL"] = {**CHOICES["NULL_MODELS"], **LOCAL_MODELS}
