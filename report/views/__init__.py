"""One view for each command: its JSON keys, tables, prose and charts, from plain data."""
