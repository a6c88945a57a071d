"""Tariffs, bills, approximate prices and the best trunk reservation."""
