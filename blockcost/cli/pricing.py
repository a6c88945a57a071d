"""Commands about shadow prices: prices and optimize."""
