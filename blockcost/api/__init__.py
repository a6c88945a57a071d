"""The public function and result class of each command."""
