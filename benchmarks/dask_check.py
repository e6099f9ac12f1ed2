"""Shows identical results on a Dask cluster of two worker processes. Needs: pip install distributed"""

import sys

import numpy as np
from common import gw, show, timed
from counting_executor import CountingExecutor
from distributed import Client, LocalCluster


def main():
    data, small = gw.simulate(count=20_000), gw.simulate(count=600)
    jobs = {
        "gwr, n = 20,000": lambda **options: gw.gwr(data.coords, data.X, data.y, **options),
        "bootstrap, n = 600": lambda **options: gw.bootstrap(
            small.coords, small.X, small.y, replicates=199, **options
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
            identical = remote.to_frame().equals(job().to_frame())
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
