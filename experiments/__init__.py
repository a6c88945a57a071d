"""One module per command, joining the solvers and engines to a result."""
