"""What every tool shares: parameters, settings, the run and its outputs."""
