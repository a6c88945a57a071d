"""The command that checks the paper: validate."""
