"""Multiscale timings for docs/speed.md. Name sections to run only those: multiscale_speed.py beside_mgwr

G is the time of a default GWR with its search, on the same data in the same run. Processor seconds
stand beside the clock's, since other work on the machine stretches them far less.
"""

import os
import sys
import time

import numpy as np
import peers
from common import gw, in_fresh_process, run_sections, show, timed


def smooth(count):
    data = gw.simulate(count=count)
    return data.coords, data.X, data.y


def correlated(count, seed=1):
    """Eleven predictors that share two factors, both with a pattern in space. Three slopes vary."""
    generator = np.random.default_rng(seed)
    coords = generator.random((count, 2))
    east, north = coords.T
    from_centre = np.hypot(east - 0.5, north - 0.5)
    factors = np.column_stack(
        [np.sin(4 * east) + np.cos(3 * north), generator.standard_normal(count) + 2 * from_centre]
    )
    X = factors @ generator.uniform(0.4, 1, (2, 11)) + 0.6 * generator.standard_normal((count, 11))
    slopes = np.tile(generator.normal(0, 0.5, 11), (count, 1))
    slopes[:, :3] += np.column_stack([np.sin(6 * east), 2 * north - 1, np.cos(9 * north) * np.sin(7 * east)])
    signal = 2 * np.sin(5 * east * north) + (slopes * (X - X.mean(axis=0))).sum(axis=1)
    return coords, X, signal + 0.7 * generator.standard_normal(count)


def clock_and_processor(function, data, repeats=1, **options):
    start = time.process_time()
    seconds, fit = timed(function, *data, repeats=repeats, **options)
    return seconds, (time.process_time() - start) / repeats, fit


def against_gwr(count, repeats):
    data = smooth(count)
    gw.mgwr(*smooth(100))  # loads the modules
    unit, unit_processor, _ = clock_and_processor(gw.gwr, data, repeats)
    seconds, processor, fit = clock_and_processor(gw.mgwr, data, repeats)
    return {
        "n": count,
        "G": unit,
        "seconds": seconds,
        "in G": seconds / unit,
        "processor seconds": processor,
        "in G, by processor": processor / unit_processor,
        "bandwidths": fit.bandwidths.tolist(),
        "probes": fit.local_fit.variances.columns,
        "converged": fit.converged,
    }


def ten_thousand():
    show("With inference", [in_fresh_process(against_gwr, 10_000, 3)], 2)


def hundred_thousand():
    show("With inference", [in_fresh_process(against_gwr, 100_000, 1)], 2)


def beside_mgwr():
    """Ours is timed before and after the peer, since a machine's speed drifts.

    The peer's processor seconds include a few for starting its processes.
    """
    data = smooth(1000)
    gw.mgwr(*smooth(100))  # loads the modules
    *before, fit = clock_and_processor(gw.mgwr, data, 15, units="standardised")
    peers.python()
    started = sum(os.times()[2:4])
    peer = peers.mgwr(*data, "multiscale")
    theirs = np.array([peer["seconds"], sum(os.times()[2:4]) - started])
    ours = np.mean([before, clock_and_processor(gw.mgwr, data, 15, units="standardised")[:2]], axis=0)
    rows = [
        ("ours", *ours, fit.bandwidths.tolist(), fit.aicc),
        ("mgwr", *theirs, peer["bandwidth"], peer["AICc"]),
        ("ratio", *(theirs / ours), "", np.nan),
    ]
    columns = ("program", "seconds", "processor seconds", "bandwidths", "AICc")
    show("With inference, n = 1,000", [dict(zip(columns, row)) for row in rows])
    if fit.aicc > peer["AICc"] + 0.5:
        sys.exit("Our AICc is worse than mgwr's.")


def many_predictors():
    rows = []
    for seed in (1, 2, 3):
        seconds, processor, fit = clock_and_processor(gw.mgwr, correlated(500, seed))
        rows.append(
            {
                "seconds": seconds,
                "processor seconds": processor,
                "rounds": fit.rounds,
                "converged": fit.converged,
            }
        )
    show("n = 500, 11 correlated predictors", rows, 2)


def cancelling():
    """The longest stretch of a run in which it never asks whether it has been cancelled."""
    rows = []
    for name, data in (("n = 1,500, 11 predictors", correlated(1500)), ("n = 20,000", smooth(20_000))):
        asked = [time.perf_counter()]
        gw.mgwr(
            *data,
            threads=1,
            progress=gw.Progress(is_cancelled=lambda asked=asked: asked.append(time.perf_counter())),
        )
        rows.append({"layer": name, "longest deaf stretch": np.diff(asked).max()})
    show("Cancelling, in seconds", rows, 2)


GOALS = [beside_mgwr, many_predictors, ten_thousand, hundred_thousand]

if __name__ == "__main__":
    run_sections([*GOALS, cancelling])
