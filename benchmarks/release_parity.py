"""Whether this checkout gives the numbers of each release, and as quickly.

Sections: `release_1` and `release_2` run every tool in QGIS under that release and under this checkout, and
fail on a difference; `speed` times GWR under all three.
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

COMMITS = {"release_1": "08988d3", "release_2": "9af10a3"}
TOLERANCE = 1e-9
# These end in an iteration, whose last digits depend on its path.
ITERATED, ITERATED_TOLERANCE = ("mgwr", "spatialregression", "bootstrap", "compare"), 1e-6
# Values that were changed on purpose since a release, as patterns for the runs and for the values' names.
SINCE_BOTH = [
    # A coefficient's classes now colour every feature, significant or not.
    (r"style: result FIELD=b_a", "legend"),
    # A sentence no longer repeats these two AICcs, which the table still has.
    (r"mgwr: points REPORT=", "REPORT lacks 472.6 484.4"),
]
CORRECTED = {
    "release_1": [
        *SINCE_BOTH,
        # With every bandwidth pinned, these came from GWR's bandwidth, which is no longer searched.
        (r"mgwr: .*BANDWIDTHS=", "OUTPUT.(?:local_r2|cond_num)"),
    ],
    "release_2": [
        *SINCE_BOTH,
        # The holdout error now counts case weights, as every other RMSE does.
        (r"predict: .*CASE_WEIGHT=", "HOLDOUT_RMSE"),
        # The comparison's folds and rule are steadier. In these two runs it now recommends another model.
        (
            r"compare: (?:georgia|points ROBUST_TESTS)",
            r"BEST|AICC|\w+_USED|CV_\w+|TABLE.(?:cv_\w+|note)|OUTPUT\.(?:(?:b|se|t|p|sig)_\w+|"
            "predicted|residual|std_resid|local_r2|influence|cooks_d|cond_num)",
        ),
    ],
}
# The robust tests may improve from one release to the next, so these are listed apart and fail nothing.
ROBUST = r"VERDICTS|OUTPUT\.(?:rse|rp|rsig)_"
# These tools' reports always quote the robust tests.
QUOTING = r"(?:bootstrap|permutation): .*REPORT"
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
def released(release):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMITS[release]], cwd=PROJECT)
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


def run_cases(root, release):
    with tempfile.TemporaryDirectory() as folder:
        script, path = Path(__file__).with_name("release_cases.py"), Path(folder) / "values"
        subprocess.run([sys.executable, script, root, path, release], check=True)
        return pickle.loads(path.read_bytes())


def numbers(release):
    with released(release) as root:
        old, new = run_cases(root, release), run_cases(PROJECT, release)
    table = pd.DataFrame(record for case in old for record in compare(case, old[case], new[case]))
    for runs, names in CORRECTED[release]:
        table = table[~(table.case.str.match(runs) & table.value.str.fullmatch(names))]
    if release != "release_1":  # which had no robust tests
        is_robust = table.value.str.match(ROBUST)
        is_robust |= table.case.str.match(QUOTING) & table.value.str.startswith("REPORT")
        table, robust = table[~is_robust], table[is_robust]
        changed = robust[robust.difference > TOLERANCE]
        print(
            f"\n## Verdicts and robust tests: {len(changed)} of {len(robust)} differ from {COMMITS[release]}"
        )
        if len(changed):
            print(worst(changed).to_string(index=False))
    by_tool = table.groupby(table.case.str.split(":").str[0].rename("tool")).agg(
        runs=("case", "nunique"), values=("value", "size"), largest=("difference", "max")
    )
    print(f"\n## Differences from {COMMITS[release]}\n{by_tool.to_string(float_format='{:.1e}'.format)}")
    misses = table[
        table.difference > np.where(table.case.str.startswith(ITERATED), ITERATED_TOLERANCE, TOLERANCE)
    ]
    if len(misses):
        print(f"\n## The worst misses of each run\n{worst(misses).to_string(index=False)}")
        sys.exit(f"{len(misses)} of {len(table)} fields and numbers differ by more than their tolerance.")
    print(f"All {len(table)} fields and numbers of {len(old)} runs agree.")


def release_1():
    numbers("release_1")


def release_2():
    numbers("release_2")


def worst(misses):
    return misses.sort_values(["case", "difference"], ascending=[True, False]).groupby("case").head(4)


def speed():
    def fit(worker, count):
        print(count, file=worker.stdin, flush=True)
        return [float(seconds) for seconds in worker.stdout.readline().split()]

    with ExitStack() as stack:
        roots = {release: stack.enter_context(released(release)) for release in COMMITS}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = {
            name: stack.enter_context(
                subprocess.Popen([sys.executable, "-c", TIMER, root], cwd=root, **pipes)
            )
            for name, root in {**roots, "checkout": PROJECT}.items()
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
    for release in COMMITS:
        rows.loc[f"ratio to {release}"] = rows.loc["checkout"] / rows.loc[release]
    show(f"Default GWR, n = 10,000, seconds over {ROUNDS} rounds", rows.rename_axis("code").reset_index())


if __name__ == "__main__":
    run_sections([release_1, release_2, speed])
