"""Numerical checks of the paper's claims."""
