"""For the peers' environment: mgtwr's searches and fit on a file of east, north, time, y and X."""

import json
import sys
import time

import numpy as np
from mgtwr.model import GTWR
from mgtwr.sel import SearchGTWRParameter

table, kernel, fixed = np.loadtxt(sys.argv[1]), sys.argv[2], sys.argv[3] == "fixed"
data = table[:, :2], table[:, 2:3], table[:, 4:], table[:, 3:4]
# Its default bounds are distances, so an adaptive search needs its own.
limits = {} if fixed else {"bw_min": 20, "bw_max": len(table) - 1, "bw_decimal": 0}
start = time.process_time()
bandwidth, tau = SearchGTWRParameter(*data, kernel=kernel, fixed=fixed).search(**limits)
fit = GTWR(*data, bandwidth, tau, kernel=kernel, fixed=fixed).fit()
found = {"seconds": time.process_time() - start, "bandwidth": bandwidth, "scale": tau**0.5, "AICc": fit.aicc}
print(json.dumps({name: float(value) for name, value in found.items()}))
