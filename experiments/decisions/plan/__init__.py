"""`plan`: the capacity or load that meets some targets, or that costs least."""
