"""QGIS in and out: reading, field naming, writing, styles and version differences."""

# The layer property in which a result keeps its themes. It is here since this file needs no numpy.
PROPERTY = "gw_toolbox/result"
# It holds JSON, which docs/data.md describes. record.py brings earlier versions up to this one.
FORMAT_VERSION = 4
