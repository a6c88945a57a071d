"""The command line. Each command parses its flags, calls the function of its name and prints."""

import os
import sys
import warnings
from collections.abc import Sequence

from cyclopts import CycloptsError

from ..common.errors import InputError
from ..common.feedback import BlockcostWarning, listening
from . import costs, decisions, logs, paper, pricing, replay  # noqa: F401  (they add commands)
from .app import app
from .console import Terminal

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Our vectors are too short to gain from BLAS threads, which would fight the workers for cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    terminal = Terminal()
    try:
        with warnings.catch_warnings(), listening(terminal), terminal:
            warnings.simplefilter("always", BlockcostWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.say(f"Warning: {message}")
            app(arguments, exit_on_error=False, print_error=False)
    except (InputError, CycloptsError) as error:
        terminal.say(
            f"Error: {_with_flag(str(error), sys.argv if arguments is None else arguments)}"
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        terminal.say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has left, as `head` does; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _with_flag(message: str, arguments: Sequence[str]) -> str:
    """A function names its argument, but this user typed a flag."""
    name, colon, rest = message.partition(": ")
    flag = f"--{name.replace('_', '-')}"
    return (
        flag + colon + rest if any(given.split("=")[0] == flag for given in arguments) else message
    )
