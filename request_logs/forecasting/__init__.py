"""Forecasts that stand on a log's own requests; see ``docs/background/forecasting.md``."""
