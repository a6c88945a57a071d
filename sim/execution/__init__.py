"""A simulation as tasks: how they are planned, where they run, and how they are saved."""
