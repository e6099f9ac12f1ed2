"""Runs other programs for effects_study.py, in a Python that has them. Arguments: JOBS.npz RESULTS.npz."""

import sys

import numpy as np

LEARNING_RATE = 0.05
MOST_TREES = 1500
PATIENCE = 50


def _field(places, **more):
    import gpboost

    approximation = {"gp_approx": "vecchia", "num_neighbors": 20} if len(places) > 600 else {}
    return gpboost.GPModel(
        gp_coords=places, cov_function="exponential", num_parallel_threads=1, **approximation, **more
    )


def _tree_settings(count):
    return {"learning_rate": LEARNING_RATE, "min_data_in_leaf": 10 if count < 1000 else 20, "verbose": -1}


def by_lightgbm(places, X, y, new_places, new_X):
    """With the coordinates as predictors. Cross-validation chooses the size of the trees and their number."""
    import lightgbm

    table, tried = lightgbm.Dataset(np.c_[places, X], y), []
    for leaves in (4, 31):
        settings = {**_tree_settings(len(y)), "num_leaves": leaves, "num_threads": 1, "metric": "l2"}
        stop = [lightgbm.early_stopping(PATIENCE, verbose=False)]
        errors = lightgbm.cv(settings, table, MOST_TREES, stratified=False, callbacks=stop)["valid l2-mean"]
        tried.append((errors[-1], len(errors), settings))
    _, trees, settings = min(tried, key=lambda each: each[0])
    return lightgbm.train(settings, table, trees).predict(np.c_[new_places, new_X])


def by_gpboost(places, X, y, new_places, new_X):
    """Two predictions, each with a Gaussian process: around a linear model, and around boosted trees.

    The trees keep the linear model's covariance, and a fifth of the rows chooses their number.
    """
    import gpboost

    linear = _field(places)
    linear.fit(y=y, X=np.c_[np.ones(len(y)), X])
    straight = linear.predict(gp_coords_pred=new_places, X_pred=np.c_[np.ones(len(new_X)), new_X])["mu"]
    settings = {**_tree_settings(len(y)), "max_depth": 3, "num_threads": 1, "metric": "mse"}

    def boost(rows, trees, **more):
        field = _field(places[rows])
        field.set_optim_params({"init_cov_pars": np.ravel(linear.get_cov_pars())[:3]})
        if more:
            field.set_prediction_data(gp_coords_pred=places[~rows])
        table = gpboost.Dataset(X[rows], y[rows])
        return gpboost.train(settings, table, trees, field, train_gp_model_cov_pars=False, **more)

    inner = np.random.default_rng(0).permutation(len(y)) % 5 > 0
    check = gpboost.Dataset(X[~inner], y[~inner])
    trial = boost(inner, 400, valid_sets=check, early_stopping_rounds=20, verbose_eval=False)
    model = boost(np.ones(len(y), bool), trial.best_iteration)
    return np.array([straight, model.predict(new_X, gp_coords_pred=new_places)["response_mean"]])


def slopes_by_gpboost(places, X, y):
    """A linear model in which the intercept and every slope has a Gaussian process of its own."""
    model, count, size = _field(places, gp_rand_coef_data=X), *X.shape
    model.fit(y=y, X=np.c_[np.ones(count), X])

    def at(row):
        rows = np.tile(row, (count, 1))
        given = {
            "gp_coords_pred": places,
            "gp_rand_coef_data_pred": rows,
            "X_pred": np.c_[np.ones(count), rows],
        }
        return model.predict(**given, predict_response=False)["mu"]

    base = at(np.zeros(size))
    return np.column_stack([at(row) - base for row in np.eye(size)])


if __name__ == "__main__":
    jobs, results = np.load(sys.argv[1]), {}
    for job in sorted({key.rsplit("/", 1)[0] for key in jobs}):
        arguments = [jobs[key] for key in sorted(jobs) if key.rsplit("/", 1)[0] == job]
        results[job] = globals()[job.split("/")[0]](*arguments)
    np.savez(sys.argv[2], **results)
