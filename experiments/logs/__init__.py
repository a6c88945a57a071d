"""From a request log to a tested forecast."""
