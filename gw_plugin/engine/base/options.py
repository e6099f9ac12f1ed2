"""The choices that public functions take, as types that an editor can complete and check."""

from typing import Literal

KernelName = Literal["bisquare", "gaussian", "exponential", "tricube", "boxcar"]
CriterionName = Literal["aicc", "cv", "aic", "bic"]
GeneralCorrection = Literal["none", "bonferroni", "sidak", "holm", "bh", "by", "two_stage_bh"]
ModelCorrection = Literal[GeneralCorrection, "byrne", "da_silva"]
AnyCorrection = Literal[ModelCorrection, "simulated_maximum"]
SparseRule = Literal["global", "local"]
OutlierRule = Literal["keep", "downweight"]
NullModelName = Literal["MLR", "ERR", "SMA", "LAG"]
