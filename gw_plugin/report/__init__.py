"""Results as one self-contained HTML page with SVG charts. Nothing here imports QGIS."""
