"""Commands about the cost over a horizon: run, solve, simulate, tail and init."""
