"""Runs every example in the README and docs, each page from top to bottom in an empty folder.

``python`` blocks are executed, ``pycon`` blocks are doctests, and a block after
``<!-- file: NAME -->`` is saved under that name. Any other ``toml`` block with classes must load.
In a ``console`` block each ``$ blockcost ...`` must succeed and print the lines shown, in order,
where ``...`` stands for anything. ``sh`` blocks, which install or start servers, are not run.
"""

import doctest
import json
import re
import shlex
import sys

import method_table
import pytest
from blockcost.model.scenario_file import loads
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\s*)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def squeezed(text):
    return " ".join(re.sub("─+", " ", text).split())


def first_missing(lines, *streams):
    """Return the first piece of `lines` that does not come next in any of the streams, or None."""
    unread = [squeezed(stream) for stream in streams]
    for piece in map(squeezed, "\n".join(lines).replace("...", "...\n...").splitlines()):
        # A figure must be whole unless dots touch it: 0.12 is not found in 0.123 or in 10.12.
        before = r"(?<![\d.])" if piece[:1].isdigit() else ""
        after = r"(?![.,]?\d)" if piece[-1:].isdigit() else ""
        for position, text in enumerate(unread):
            if match := re.search(
                before + re.escape(piece.replace("...", "").strip()) + after, text
            ):
                unread[position] = text[match.end() :]
                break
        else:
            return piece
    return None


def test_shown_output_must_be_whole_and_in_order():
    out, err = "a  0.123\nb  10.5", "Warning: c"
    assert first_missing(["a 0.123", "Warning", "b ... 10..."], out, err) is None
    assert first_missing(["b 10.5", "a 0.123"], out, err) == "a 0.123"
    assert [first_missing([piece], out, err) for piece in ("0.12", "0.5")] == ["0.12", "0.5"]


def run_console(block, capsys):
    for entry in re.split(r"(?m)^\$ ", block.replace("\\\n", " "))[1:]:
        command, *shown = entry.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        assert program == "blockcost"
        status, out, err = cli(capsys, *arguments)
        assert status == (2 if shown and shown[0].startswith("Error:") else 0), (command, err)
        assert first_missing(shown, out, err) is None, f"{command}\n{err}{out}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    names = {"__name__": "example"}
    for file, language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            (tmp_path / file).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert not doctest.DocTestRunner(optionflags=flags).run(test, clear_globs=False).failed
            names = test.globs
        elif language == "console":
            run_console(block, capsys)
        elif language == "toml" and "[[classes]]" in block and "capacity" in block:
            assert loads(block).classes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_table_of_methods_is_the_one_that_they_declare():
    assert method_table.PAGE.read_text(encoding="utf-8") == method_table.page(), (
        "run: python docs/method_table.py"
    )


def test_the_notebook_runs_and_displays():
    names = {}
    for cell in json.loads((ROOT / "docs" / "tutorials" / "tour.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            *steps, last = [line for line in cell["source"] if not line.startswith("%")]
            exec("".join(steps), names)
            shown = eval(last, names)
            assert hasattr(shown, "savefig") or "<table>" in shown._repr_html_()
