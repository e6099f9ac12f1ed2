"""What is noted of release 1, and then looked for in today's code. It uses public names only."""

import inspect
import json

import numpy as np
import processing
from making import frame
from qgis.core import QgsRuleBasedRenderer
from qgis_session import run


def table(layer):
    """Each field's values, with None for NULL."""
    rows = frame(layer).astype(object)
    return rows.where(rows.notna(), None).to_dict("list")


def legend(renderer):
    assert isinstance(renderer, QgsRuleBasedRenderer)
    return [
        " | ".join([rule.label(), rule.filterExpression(), rule.symbol().color().name()])
        for rule in renderer.rootRule().descendants()
        if rule.symbol()
    ]


def styles(layer):
    """The legend of each named style."""
    manager, found = layer.styleManager(), {}
    current = manager.currentStyle()
    for name in manager.styles():
        manager.setCurrentStyle(name)
        found[name] = legend(layer.renderer())
    manager.setCurrentStyle(current)
    return found


def contents(layer):
    return {
        "crs": layer.crs().authid(),
        "fields": [f"{field.name()} | {field.typeName()} | {field.alias()}" for field in layer.fields()],
        "values": table(layer),
        "shapes": [feature.geometry().asWkt(3) for feature in layer.getFeatures()],
        "abstract": layer.metadata().abstract(),
    }


def appearance(layer):
    return {"current": layer.styleManager().currentStyle(), "styles": styles(layer)}


def restyled(layer):
    """What gw:style makes of each result field, which depends on the themes stored with the layer."""
    found = {}
    for theme in json.loads(layer.customProperty("gw_toolbox/result"))["themes"]:
        run("style", INPUT=layer, FIELD=theme["field"])
        found[theme["field"]] = [layer.styleManager().currentStyle(), *legend(layer.renderer())]
    return found


def run_model(model, points, folder):
    """The model's layers by their label. QGIS versions name these parameters differently."""
    sinks = [each for each in model.destinationParameterDefinitions() if each.type() == "sink"]
    paths = {each.name(): str(folder / f"{index}.gpkg") for index, each in enumerate(sinks)}
    others = {each.name(): "TEMPORARY_OUTPUT" for each in model.destinationParameterDefinitions()}
    processing.run(model, {"INPUT": points, "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2"], **others, **paths})
    return {each.description(): table(paths[each.name()]) for each in sinks}


def results(gw):
    """One of each kind of result, with every optional part present."""
    data, pair = gw.simulate(count=80), gw.simulate(scenario="two_binary_outcomes", count=120)
    coords, X, y = model = data.coords, data.X[:, :2], data.y
    fit, few = gw.gwr(*model, interval=True, replicates=39), {"replicates": 19}
    return {
        "simulate": data,
        "gwr": fit,
        "poisson": gw.gwr(coords, X, np.rint(np.abs(y)), family="poisson", bandwidth=60),
        "logistic": gw.gwr(pair.coords, pair.X, pair.y, family="logistic", bandwidth=110),
        "predict": fit.predict(coords, X, y=y),
        "f_tests": fit.f_tests(),
        "moran": fit.moran(),
        "mgwr": gw.mgwr(*model),
        "lasso": gw.lasso(*model),
        "wheeler": gw.lasso(*model, method="wheeler", bandwidth=40),
        "bivariate_logistic": gw.bivariate_logistic(
            pair.coords, pair.X[:, :1], pair.y, pair.y2, min_bandwidth=110, **few
        ),
        "spatial_weights": gw.spatial_weights(coords),
        "spatial_regression": gw.spatial_regression(*model, model="ERR"),
        "bootstrap": gw.bootstrap(*model, null_models=["MLR"], **few),
        "permutation": gw.permutation(*model, **few),
        "correlation": gw.correlation(coords, X, spearman=True, permutation_test=True, **few),
        "summary": gw.summary(coords, X),
        "collinearity": gw.collinearity(*model),
        "adjust_p_values": gw.adjust_p_values([0.01, 0.5]),
        "columns": fit.columns(),
        "Progress": gw.Progress(),
    }


def member(owner, name):
    """An attribute as its name, and a method as its name and parameters."""
    value = getattr(owner, name)
    return f"{name}({','.join(inspect.signature(value).parameters)})" if inspect.ismethod(value) else name
