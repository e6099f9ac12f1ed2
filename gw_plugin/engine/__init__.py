"""Arrays in, frozen results out. Nothing here imports QGIS or Qt."""
