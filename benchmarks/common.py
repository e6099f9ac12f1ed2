"""What the benchmarks and studies share: data, timing and tables."""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

PROJECT = Path(__file__).resolve().parent.parent
SHARED_DATA = PROJECT.parent / "shared" / "data"
sys.path[:0] = [str(PROJECT), str(PROJECT / "tests")]

from datasets import GEORGIA_PREDICTORS, geopackage, georgia  # noqa: E402

import gw_plugin as gw  # noqa: E402

__all__ = ["GEORGIA_PREDICTORS", "geopackage", "georgia", "gw"]


def smooth(count, strength=1.0):
    """The smooth surfaces scenario. More `strength` means less noise, and so a narrower best bandwidth."""
    data = gw.simulate(count=count)
    signal = data.true_coefficients[:, 0] + (data.true_coefficients[:, 1:] * data.X).sum(axis=1)
    return data.coords, data.X, signal + (data.y - signal) / strength


def show(title, rows, decimals=3):
    print(f"\n## {title}\n{pd.DataFrame(rows).round(decimals).to_string(index=False)}", flush=True)


def timed(function, *arguments, repeats=1, **options):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def _with_peak_memory(function, arguments):
    result = function(*arguments)
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return {**result, "peak GB": int(peak.split()[1]) / 1e6}


def in_fresh_process(function, *arguments):
    """The function's record, with the whole process's peak memory added."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, arguments).result()


def repeat(trial, cases):
    """A table of the records that `trial(*case)` returns, run on one process for each core."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(trial, *zip(*cases), chunksize=4))


def run_sections(sections):
    """Runs those named on the command line, or all of them."""
    by_name = {section.__name__: section for section in sections}
    unknown = set(sys.argv[1:]) - set(by_name)
    if unknown:
        sys.exit(f"Unknown section {sorted(unknown)}. Choose from: {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
