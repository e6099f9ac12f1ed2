"""A caller's arrays, checked once and made ready for every model."""
