"""Everything computed without random numbers."""
