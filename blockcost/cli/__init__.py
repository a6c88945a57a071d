"""The command line. Each command parses its flags, calls the function of its name and prints."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cyclopts import CycloptsError

from ..common.errors import InputError
from ..common.feedback import BlockcostWarning, listening
from . import costs, decisions, logs, paper, pricing, replay  # noqa: F401  (they add commands)
from .app import app
from .console import Terminal
from .overview import group_commands

BAD_INPUT, INTERRUPTED = 2, 130

group_commands(app)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Our vectors are too short to gain from BLAS threads, which would fight the workers for cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pydantic would search every installed package for plugins, and we use none.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # The collections that Python makes as it exits would add a tenth to a short command.
    atexit.register(gc.freeze)
    gc.set_threshold(50_000)  # So would those among its imports, which leave little garbage.
    terminal = Terminal()
    try:
        with _reader_may_leave(), warnings.catch_warnings(), listening(terminal), terminal:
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
    return 0


@contextmanager
def _reader_may_leave() -> Iterator[None]:
    """Treat a pipe whose reader has gone, as `head` does, as no error."""
    try:
        yield
    except BrokenPipeError:
        pass
    except SystemExit as leaving:  # This is how rich answers a broken pipe.
        if not isinstance(leaving.__context__, BrokenPipeError):
            raise
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except BrokenPipeError:  # Python would fail again when it flushes at exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _with_flag(message: str, arguments: Sequence[str]) -> str:
    """A function names its argument, but this user typed a flag."""
    name, colon, rest = message.partition(": ")
    flag = f"--{name.replace('_', '-')}"
    return (
        flag + colon + rest if any(given.split("=")[0] == flag for given in arguments) else message
    )
