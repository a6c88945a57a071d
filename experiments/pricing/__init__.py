"""Shadow prices, bills and the best admission rule."""
