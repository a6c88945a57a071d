"""The two ways in which a request is refused."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input, or input past a limit. The message names the place and the remedy."""


class OutOfReach(InputError):
    """A method does not apply to a valid scenario, or would take too long.

    Callers that can give the rest of an answer catch this and warn with its message, so the
    message is a lower-case clause that can follow "because".
    """


def shown(value: object) -> str:
    """Quote a user's value for a message: escaped, and short even if the value is huge."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the nearest known word as a question, or else the choices."""
    choices = {name.casefold(): name for name in known}
    if nearest := difflib.get_close_matches(word.casefold(), choices, n=1):
        return f"did you mean {shown(choices[nearest[0]])}?"
    listed = ", ".join(shown(name) for name in list(choices.values())[:12])
    return f"use one of {listed}{', ...' if len(choices) > 12 else ''}"
