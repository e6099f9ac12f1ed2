"""Whether this checkout gives the numbers of release 1, and as quickly.

Sections: `numbers` runs every tool in QGIS under both, and fails on a difference; `speed` times GWR.
"""

import pickle
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from common import PROJECT, run_sections, show

RELEASE = "08988d3"
TOLERANCE = 1e-9
# These end in an iteration, whose last digits depend on its path.
ITERATED, ITERATED_TOLERANCE = ("mgwr", "spatialregression", "bootstrap"), 1e-6
# With every bandwidth pinned, these now come from the middle one of them, since GWR's is not searched.
CORRECTED = (r"mgwr: .*BANDWIDTHS=", ("OUTPUT.local_r2", "OUTPUT.cond_num"))
ROUNDS = 7
# Each line on its input asks for one fit. The first, on few rows, loads the modules.
TIMER = """
import sys, time
import gw_plugin as gw
assert gw.__file__.startswith(sys.argv[1])
for line in sys.stdin:
    data = gw.simulate(count=int(line))
    wall, cpu = time.perf_counter(), time.process_time()
    gw.gwr(data.coords, data.X, data.y)
    print(time.perf_counter() - wall, time.process_time() - cpu, flush=True)
"""


@contextmanager
def released():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=PROJECT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder).resolve()


def difference(old, new):
    """The largest absolute difference. It is infinite if shapes, texts or NULLs differ."""
    if new is None or np.shape(old) != np.shape(new):
        return np.inf
    old, new = np.ravel(old), np.ravel(new)
    if old.dtype.kind != "f" or new.dtype.kind != "f":
        return 0.0 if old.tolist() == new.tolist() else np.inf
    unequal = (old != new) & ~(np.isnan(old) & np.isnan(new))
    return np.nan_to_num(np.abs(old[unequal] - new[unequal]), nan=np.inf, posinf=np.inf).max(initial=0.0)


def compare(case, old, new):
    """A record for each released value. A report may gain figures, but must keep those that it had."""
    if "error" in old or "error" in new:
        problem = f"release: {old['error']}" if "error" in old else new["error"]
        yield {"case": case, "value": problem[:150], "difference": np.inf}
        return
    for name, value in old.items():
        if isinstance(value, Counter):
            lost = list(value - new.get(name, Counter()))
            label = f"{name} lacks {' '.join(lost[:6])}" if lost else name
            yield {"case": case, "value": label, "difference": np.inf if lost else 0.0}
        else:
            yield {"case": case, "value": name, "difference": difference(value, new.get(name))}


def numbers():
    with released() as release, tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("release", "checkout")]
        script = Path(__file__).with_name("release_cases.py")
        workers = [
            subprocess.Popen([sys.executable, script, root, path])
            for root, path in zip((release, PROJECT), paths)
        ]
        if any([worker.wait() for worker in workers]):  # noqa: C419 (waits for both)
            sys.exit("A worker failed.")
        old, new = (pickle.loads(path.read_bytes()) for path in paths)
    table = pd.DataFrame(record for case in old for record in compare(case, old[case], new[case]))
    table = table[~(table.case.str.match(CORRECTED[0]) & table.value.isin(CORRECTED[1]))]
    by_tool = table.groupby(table.case.str.split(":").str[0].rename("tool")).agg(
        runs=("case", "nunique"), values=("value", "size"), largest=("difference", "max")
    )
    print(f"\n## Differences from {RELEASE}\n{by_tool.to_string(float_format='{:.1e}'.format)}")
    misses = table[
        table.difference > np.where(table.case.str.startswith(ITERATED), ITERATED_TOLERANCE, TOLERANCE)
    ]
    if len(misses):
        print(f"\n## The worst misses of each run\n{worst(misses).to_string(index=False)}")
        sys.exit(f"{len(misses)} of {len(table)} fields and numbers differ by more than their tolerance.")
    print(f"All {len(table)} fields and numbers of {len(old)} runs agree.")


def worst(misses):
    return misses.sort_values(["case", "difference"], ascending=[True, False]).groupby("case").head(4)


def speed():
    def fit(worker, count):
        print(count, file=worker.stdin, flush=True)
        return [float(seconds) for seconds in worker.stdout.readline().split()]

    with released() as release, ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = {
            name: stack.enter_context(
                subprocess.Popen([sys.executable, "-c", TIMER, root], cwd=root, **pipes)
            )
            for name, root in (("release", release), ("checkout", PROJECT))
        }
        seconds = {name: [] for name in workers}
        for worker in workers.values():
            fit(worker, 300)
        for index in range(ROUNDS):
            for name in sorted(workers, reverse=index % 2):
                seconds[name].append(fit(workers[name], 10_000))
    rows = pd.DataFrame(
        [[*np.median(each, axis=0), *np.min(each, axis=0)] for each in seconds.values()],
        index=list(seconds),
        columns=["median", "median CPU", "least", "least CPU"],
    )
    rows.loc["ratio"] = rows.loc["checkout"] / rows.loc["release"]
    show(f"Default GWR, n = 10,000, seconds over {ROUNDS} rounds", rows.rename_axis("code").reset_index())


if __name__ == "__main__":
    run_sections([numbers, speed])
