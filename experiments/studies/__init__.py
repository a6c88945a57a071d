"""Short scripts to copy; each answers one question and draws its figure."""
