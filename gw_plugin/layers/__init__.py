"""QGIS in and out: reading, field naming, writing, styles and version differences."""
