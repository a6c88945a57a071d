"""The engines, each of which advances runs of a scenario through time."""
