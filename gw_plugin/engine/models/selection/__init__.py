"""The GW lasso: its public function, its rules and its estimate of the noise."""
