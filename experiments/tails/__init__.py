"""`tail`, and its three methods: `exact`, `rare` and `plain`."""
