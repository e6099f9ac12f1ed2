"""Other distances: how often a direction is claimed, and how long networks and ellipses take.

The threshold for claiming a direction was set on seeds below 1,000.
"""

import numpy as np
from common import gw, in_fresh_process, repeat, run_sections, show, timed
from effects_data import stage

FIRST_SEED = 5000
RUNS = 200
LAYERS = ("Georgia", "Greece", "Baltimore", "Zillow 500")
SHAPES = ("constant", "hill", "patchy", "ridges")


def slope(shape, place, random):
    """Only the ridges have a direction. The patches are a random field with none."""
    if shape == "hill":
        return place.shape("patch", random)
    if shape == "patchy":
        return place.root @ random.standard_normal(place.count)
    angle = random.uniform(0, np.pi)
    return np.sin(4 * place.points @ [np.cos(angle), np.sin(angle)]) * 2**0.5 * (shape == "ridges")


def direction_trial(shape, seed):
    """On the places and two predictors of a real layer, with correlated, uneven and heavy-tailed errors."""
    place, random = stage(LAYERS[seed % len(LAYERS)]), np.random.default_rng([seed, 4])
    X = place.X[:, random.permutation(4)[:2]]
    y = (0.5 + slope(shape, place, random)) * X[:, 0] + 0.5 * X[:, 1] + place.errors(random, X)
    line = gw.gwr(place.points, X, y, distance=gw.Directional(), threads=1).straight_line
    return {"shape": shape, "claimed": line.is_beaten, "gain": line.beside.gain(), "rows": place.count}


def direction():
    table = repeat(direction_trial, [(shape, FIRST_SEED + run) for shape in SHAPES for run in range(RUNS)])
    show(
        "A direction is claimed (%)",
        (100 * table.groupby("shape", sort=False).claimed.mean()).reset_index(),
        1,
    )


def streets(segments):
    """A jittered grid over the unit square, less a tenth of its blocks."""
    random, side = np.random.default_rng(0), round((segments / 1.8) ** 0.5) + 1
    corners = (np.moveaxis(np.indices((side, side)), 0, 2) + random.uniform(-0.3, 0.3, (side, side, 2))) / (
        side - 1
    )
    pairs = ((corners[:-1], corners[1:]), (corners[:, :-1], corners[:, 1:]))
    lines = np.concatenate([np.stack(pair, axis=2).reshape(-1, 2, 2) for pair in pairs])
    return list(lines[random.permutation(len(lines))[:segments]])


def time_of(name):
    data = gw.simulate(count=20_000)
    distance = {
        "network": lambda: gw.Network(streets(100_000)),
        "ellipse": gw.Directional,
        "regions": lambda: gw.Regions((data.coords * 3).astype(int) @ [1, 3]),
    }[name]()
    plain = timed(gw.gwr, data.coords, data.X, data.y, repeats=2)[0]
    seconds, fit = timed(gw.gwr, data.coords, data.X, data.y, distance=distance)
    return {"distance": name, "seconds": seconds, "in GWRs": seconds / plain, "bandwidth": fit.bandwidth}


def speed():
    show("20,000 points", [in_fresh_process(time_of, name) for name in ("network", "ellipse", "regions")], 2)


if __name__ == "__main__":
    run_sections([direction, speed])
