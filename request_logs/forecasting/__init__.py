"""Forecasts that stand on a log's own requests; ``docs/forecast.md`` gives the method."""
