"""Every public function: arrays in, a frozen result out."""
