"""Parameter groups that the tools share. Their names are public, and may not change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from ...gw_plugin.engine.families.table import AUTOMATIC, LABELS, ORDINAL
from .choices import CHOICES

WEIGHT_OPTIONS = ("WEIGHTS", "NEIGHBOURS", "TOLERANCE")
BANDWIDTH_USED = ("BANDWIDTH_USED", "Bandwidth used")
VERDICTS = ("VERDICTS", "Verdict for each predictor")
GLOBAL_USED = ("GLOBAL_USED", "Predictors held global, separated by semicolons")
DISPERSION = ("DISPERSION", "Dispersion")
R2 = ("R2", "R², or deviance explained")
FIT_NUMBERS = (("AICC", "AICc"), R2, ("ENP", "Effective number of parameters"))
ERROR_NUMBERS = (("RMSE", "Root mean square error"), ("RMSPE", "Leave-one-out prediction error"))


def described(parameter: Any, help_text: str, advanced: bool = False) -> Any:
    parameter.setHelp(help_text)
    if advanced:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameter


def source(
    name: str = "INPUT",
    label: str = "Input layer",
    help_text: str = "Points, lines or polygons. Lines and polygons stand at their centroids.",
) -> Any:
    return described(
        QgsProcessingParameterFeatureSource(name, label, [QgsProcessing.SourceType.TypeVectorAnyGeometry]),
        help_text,
    )


def field(
    name: str,
    label: str,
    help_text: str,
    *,
    several: bool = False,
    optional: bool = False,
    advanced: bool = False,
    parent: str = "INPUT",
) -> Any:
    # Any type is offered, because the numbers in a CSV file or a spreadsheet often arrive as text.
    return described(
        QgsProcessingParameterField(
            name, label, None, parent, QgsProcessingParameterField.DataType.Any, several, optional
        ),
        help_text,
        advanced,
    )


def choice(
    name: str,
    label: str,
    help_text: str,
    *,
    default: Any = None,
    without: Sequence[Any] = (),
    several: bool = False,
    advanced: bool = False,
) -> Any:
    options = {label: value for label, value in CHOICES[name].items() if value not in without}
    start = (
        list(range(len(options)))
        if several
        else 0
        if default is None
        else list(options.values()).index(default)
    )
    return described(
        QgsProcessingParameterEnum(name, label, list(options), several, start), help_text, advanced
    )


def number(
    name: str,
    label: str,
    help_text: str,
    default: float | None = None,
    *,
    least: float = 0,
    most: float | None = None,
    whole: bool = False,
    advanced: bool = False,
) -> Any:
    """Without a default, the number is optional."""
    kind = QgsProcessingParameterNumber.Type.Integer if whole else QgsProcessingParameterNumber.Type.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None, least)
    if most is not None:
        parameter.setMaximum(most)
    return described(parameter, help_text, advanced)


def switch(name: str, label: str, help_text: str, default: bool, *, advanced: bool = False) -> Any:
    return described(QgsProcessingParameterBoolean(name, label, default), help_text, advanced)


def text(name: str, label: str, help_text: str, *, advanced: bool = False) -> Any:
    return described(QgsProcessingParameterString(name, label, optional=True), help_text, advanced)


def predictors() -> list[Any]:
    return [
        field(
            "EXPLANATORY",
            "Numeric predictors",
            "The numeric fields that may explain the response. An intercept is always added.",
            several=True,
            optional=True,
        ),
        field(
            "CATEGORICAL",
            "Categorical predictors",
            "Text or coded fields. Each level gets a dummy, except the most frequent, which is the base.",
            several=True,
            optional=True,
        ),
    ]


def regression_inputs() -> list[Any]:
    return [
        source(),
        field(
            "DEPENDENT",
            "Response",
            "The field to explain. Features that lack it, or any predictor, get NULL results.",
        ),
        *predictors(),
    ]


def event(name: str, label: str) -> Any:
    return text(
        name,
        label,
        "Which value counts as the event, against all the others. Of two values, "
        "it is by default 1, true, or yes in the common languages; otherwise a guess, with a warning.",
        advanced=True,
    )


def family(*, of_effects: bool = False) -> list[Any]:
    """The effects model's dialog opens on automatic, but a script or a model that leaves it unset gets
    Gaussian.
    """
    kind = choice(
        "FAMILY",
        "Type of response",
        "Automatic chooses from the values, and the report says why. Gaussian is for measurements; "
        "Poisson for counts, or quasi-Poisson and negative binomial if they vary more; logistic for two "
        "values, or successes out of trials; gamma for positive amounts; Tweedie for amounts with zeros; and "
        "shares for parts of a whole." + " Ordered classes are for ratings and grades." * of_effects,
        without=() if of_effects else (ORDINAL,),
    )
    if of_effects:
        kind.setGuiDefaultValueOverride(list(LABELS).index(AUTOMATIC))
    return [
        kind,
        field(
            "OFFSET",
            "Exposure (offset), for a count or an amount",
            "The population at risk, the expected count or the area sampled, not its logarithm.",
            optional=True,
        ),
        field(
            "TRIALS",
            "Trials, if the response counts successes",
            "Logistic only. The response is then how many out of these, such as votes out of voters.",
            optional=True,
        ),
        event("EVENT", "Event value for a logistic response"),
    ]


def neighbourhood(
    *,
    criterion: bool = True,
    bandwidth: bool = True,
    empty_means: str = "Leave it empty to search for the best one.",
) -> list[Any]:
    units = (
        "A number of neighbours if adaptive. If fixed, a distance in the "
        "layer's units, or in metres for longitude and latitude."
    )
    single = number("BANDWIDTH", "Bandwidth (leave unset to search)", f"{units} {empty_means}")
    scored = choice(
        "CRITERION",
        "Search criterion",
        "What the bandwidth search minimises. AIC favours narrow bandwidths and BIC wide ones.",
        advanced=True,
    )
    return [
        choice(
            "BANDWIDTH_TYPE",
            "Bandwidth type",
            "Adaptive neighbourhoods hold the same number of features everywhere, which "
            "suits uneven data. Fixed ones have the same radius.",
        ),
        *([single] if bandwidth else []),
        choice(
            "KERNEL",
            "Kernel",
            "How weight falls with distance. Bisquare, tricube and boxcar end at the "
            "bandwidth; the other two never end, and are slower.",
            advanced=True,
        ),
        *([scored] if criterion else []),
        number(
            "MIN_BANDWIDTH",
            "Smallest bandwidth to try",
            f"An optional lower bound for the search. {units}",
            advanced=True,
        ),
        number(
            "MAX_BANDWIDTH",
            "Largest bandwidth to try",
            f"An optional upper bound for the search. {units}",
            advanced=True,
        ),
    ]


def alpha() -> Any:
    return number(
        "ALPHA",
        "Significance level",
        "The accepted risk of a false positive, before any correction.",
        0.05,
        most=1,
        advanced=True,
    )


def significance(
    *, default: str | None = None, without: Sequence[str] = (), advanced: bool = True
) -> list[Any]:
    help_text = (
        "Among thousands of local tests some pass by chance. "
        "Benjamini–Hochberg, Benjamini–Yekutieli and two-stage BH limit "
        "the share of false findings; the others limit the risk of any at all."
    )
    return [
        alpha(),
        choice(
            "CORRECTION",
            "Correction for multiple testing",
            help_text,
            default=default,
            without=without,
            advanced=advanced,
        ),
    ]


def robust_tests() -> Any:
    return switch(
        "ROBUST_TESTS",
        "Robust tests",
        "Adds tests that allow for spatially correlated and uneven data, where the classic ones find "
        "too much. The map and the report follow them.",
        True,
        advanced=True,
    )


def level() -> Any:
    help_text = "The share of cases that an interval should cover."
    return number("LEVEL", "Level of the intervals", help_text, 0.95, most=1, advanced=True)


def seed() -> Any:
    return number("SEED", "Random seed", "The same seed gives the same result.", 1, whole=True, advanced=True)


def simulation(purpose: str, least: int = 1) -> list[Any]:
    return [
        number(
            "REPLICATES",
            "Replicates",
            f"How many data sets to simulate {purpose}.",
            999,
            least=least,
            whole=True,
            advanced=True,
        ),
        seed(),
    ]


def weights() -> list[Any]:
    return [
        choice(
            "WEIGHTS",
            "Spatial weights",
            "Which features are neighbours in the spatial models. "
            "Automatic is queen contiguity for polygons, and nearest neighbours otherwise.",
        ),
        number(
            "NEIGHBOURS",
            "Nearest neighbours for the weights",
            "How many each feature is linked to. Links are then made mutual.",
            8,
            least=1,
            whole=True,
            advanced=True,
        ),
        number(
            "TOLERANCE",
            "Widest gap between touching polygons",
            "In the layer's units. By default, a thousandth of the smaller polygon's width.",
            advanced=True,
        ),
    ]


def reselect(default: bool) -> Any:
    help_text = (
        "On, the test allows for the search, but one varying coefficient can make the "
        "others look variable. Off keeps the observed bandwidth."
    )
    return switch("RESELECT", "Choose the bandwidth anew in each replicate", help_text, default)


def sink(
    label: str,
    name: str = "OUTPUT",
    help_text: str = "All the input's features and fields, with the results and a gw_status added.",
    *,
    kind: Any = QgsProcessing.SourceType.TypeVectorAnyGeometry,
    optional: bool = False,
) -> Any:
    return described(QgsProcessingParameterFeatureSink(name, label, kind, optional=optional), help_text)


def table(label: str) -> Any:
    return sink(
        label, "TABLE", "One row for each test.", kind=QgsProcessing.SourceType.TypeVector, optional=True
    )


def report() -> Any:
    parameter = QgsProcessingParameterFileDestination(
        "REPORT", "Report", "HTML files (*.html)", optional=True
    )
    return described(
        parameter,
        "One HTML page with the findings, tables, charts and a methods "
        "paragraph. Open it from the Results Viewer.",
    )
