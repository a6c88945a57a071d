"""Wording that messages about logs share."""


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as ``1 day`` or ``1,200 days``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
