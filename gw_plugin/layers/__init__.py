"""QGIS in and out: reading, field naming, writing, styles and version differences."""

# The layer property in which a result keeps its themes. It is here since this file needs no numpy.
# Version 3 added "model", and a theme's "unsure" and "notes".
PROPERTY = "gw_toolbox/result"
# It holds JSON: {"version", "themes": [Theme…], "styles": {field: [MapClass…]}} for a vector layer,
# and {"version", "bands": [BandStyle…]} for a raster. Version 2 added "bands", and a theme's "published".
# A panel also has "period": Period.
FORMAT_VERSION = 3
