"""Shows identical results on a Dask cluster of two worker processes. Needs: pip install distributed"""

import sys

import numpy as np
import pandas as pd
from common import gw, show, timed
from counting_executor import CountingExecutor
from distributed import Client, LocalCluster


def main():
    large, middling, small = (
        (each.coords, each.X, each.y) for each in (gw.simulate(count=n) for n in (20_000, 10_000, 2000))
    )
    fit, multiscale = gw.gwr(*middling), gw.mgwr(*small)
    jobs = {
        "gwr, n = 20,000": lambda **options: gw.gwr(*large, **options).to_frame(),
        "gwr, exponential kernel, n = 20,000": lambda **options: gw.gwr(
            *large, kernel="exponential", **options
        ).to_frame(),
        "bootstrap, n = 2,000": lambda **options: gw.bootstrap(*small, **options).to_frame(),
        "multiscale, n = 2,000": lambda **options: gw.mgwr(*small, **options).to_frame(),
        "multiscale, n = 10,000": lambda **options: gw.mgwr(*middling, **options).to_frame(),
        "robust tests of gwr, n = 10,000": lambda **options: pd.DataFrame(
            fit.robust_tests(**options).p_values
        ),
        "robust tests of multiscale, n = 2,000": lambda **options: pd.DataFrame(
            multiscale.robust_tests(**options).p_values
        ),
    }
    rows = []
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        for name, job in jobs.items():
            executor = CountingExecutor(client.get_executor(pure=False))
            seconds, remote = timed(job, executor=executor)
            identical = remote.equals(job())
            sizes = np.array(executor.sizes)
            rows.append(
                {
                    "job": name,
                    "identical": identical,
                    "seconds": seconds,
                    "tasks": len(sizes),
                    "tasks over 100 kB": int((sizes > 1e5).sum()),
                    "MB sent": sizes.sum() / 1e6,
                }
            )
    show("Dask", rows, 1)
    sys.exit(0 if all(row["identical"] for row in rows) else "The results differ.")


if __name__ == "__main__":
    main()
