"""The local regressions and the effects model: each public function with its result."""
