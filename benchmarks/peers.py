"""Installs mgwr and FastGWR from PyPI in an environment of their own, and runs them on this host."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import PROJECT

ENVIRONMENT = PROJECT / "build" / "peers"
# Their own workers use both cores; BLAS threads on top would slow them down.
ONE_BLAS_THREAD = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# On a busy machine only processor time can be compared, so each program then gets one process or thread.
ONE_CORE = bool(os.environ.get("GW_ONE_CORE"))
CORES = 1 if ONE_CORE else 2


def clock():
    """Seconds on the wall, or with ONE_CORE those of this process and its finished children."""
    return time.process_time() + sum(os.times()[2:4]) if ONE_CORE else time.perf_counter()


def timed(function, *arguments, repeats=1, **options):
    """The median seconds on the clock that the peers get, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        result = function(*arguments, **options)
        seconds.append(clock() - start)
    return float(np.median(seconds)), result


def python(environment=ENVIRONMENT, packages=("mgwr==2.2.1", "fastgwr==0.2.9")):
    if not (environment / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([environment / "bin/pip", "install", "--quiet", *packages], check=True)
        (environment / "ready").touch()
    return environment / "bin/python"


@contextmanager
def as_csv(coords, X, y):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        header = ",".join(["east", "north", "y", *(f"x{index}" for index in range(X.shape[1]))])
        np.savetxt(path, np.column_stack([coords, y, X]), delimiter=",", header=header, comments="")
        yield path


def output_of(command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=ONE_BLAS_THREAD).stdout


def mgwr(coords, X, y, family="gaussian", jobs=CORES, repeats=1):
    with as_csv(coords, X, y) as path:
        printed = output_of(
            [python(), PROJECT / "benchmarks/peer_worker.py", path, family, str(jobs), str(repeats)]
        )
    return json.loads(printed.splitlines()[-1])


def fastgwr(coords, X, y):
    if not shutil.which("mpiexec"):
        sys.exit("FastGWR needs Open MPI: apt install openmpi-bin")
    script = next(python().parents[1].glob("lib/*/site-packages/fastgwr/fastgwr_mpi.py"))
    # Shared memory only, so that nothing leaves this host.
    launcher = [
        "mpiexec",
        "-np",
        str(CORES),
        "--bind-to",
        "none",
        "--oversubscribe",
        "--mca",
        "btl",
        "self,vader",
        "--mca",
        "oob_tcp_if_include",
        "lo",
    ]
    launcher += ["--allow-run-as-root"] if os.geteuid() == 0 else []
    with as_csv(coords, X, y) as path:
        start = clock()
        printed = output_of(
            [*launcher, python(), script, "-data", path, "-out", path.with_name("out.csv"), "-c", "-a"]
        )
        seconds = clock() - start
    bandwidth, aicc = (
        float(re.findall(pattern, printed)[-1])
        for pattern in (r"[Bb]andwidth:? +([\d.]+)", r"AICc: +([\d.]+)")
    )
    return {"seconds": seconds, "bandwidth": bandwidth, "AICc": aicc}
