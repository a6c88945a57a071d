"""Recursions for systems whose stationary distribution has the product form."""
