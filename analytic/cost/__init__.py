"""Exact blocking, and the moments and distribution of the cost over a horizon."""
