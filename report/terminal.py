"""A page as terminal text."""

import io

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from .page import Page, Table


def inert(text: str) -> str:
    """Spell out control characters, with which a user's text could drive the terminal."""
    return "".join(
        repr(c)[1:-1] if c != "\n" and (c < " " or "\x7f" <= c <= "\x9f") else c for c in text
    )


def _text(text: str, style: str = "") -> Text:
    return Text(inert(text), style=style)


def _grid(table: Table) -> RichTable:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(table.header):
        grid.add_column(
            _text(heading), justify="left" if table.is_text(position) else "right", overflow="fold"
        )
    for row in table.rows:
        grid.add_row(*map(_text, row))
    return grid


def show(page: Page, console: Console) -> None:
    """Print a page, answer first."""
    console.print(_text(page.answer, "bold"))
    for table in page.tables:
        console.print()
        console.print(_text(table.title, "bold cyan"))
        console.print(_grid(table))
        if table.note:
            console.print(_text(table.note))
    if page.method:
        console.print()
    for paragraph in page.method:
        console.print(_text(paragraph, "dim"))


def as_text(page: Page) -> str:
    """Return a page as plain text."""
    buffer = io.StringIO()
    show(page, Console(file=buffer, width=100, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
