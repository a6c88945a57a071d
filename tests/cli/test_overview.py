"""The first page of help."""

import re

import every_command
from support import cli

from blockcost.cli.app import app
from blockcost.cli.overview import QUESTIONS


def test_every_command_is_listed_once_under_its_question(capsys):
    listed = [name for names in QUESTIONS.values() for name in names]
    assert sorted(listed) == sorted(set(app) - {"-h"})
    page = cli(capsys, "--help")[1]
    assert re.findall(r"(?m)^[│|] ([\w-]+)", page) == listed
    assert all(question in page for question in QUESTIONS)


def test_the_commands_to_start_with_run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    every_command.write_inputs(tmp_path)
    commands = re.findall(r"(?m)^  blockcost (.*?) +#", cli(capsys)[1])
    assert [cli(capsys, *command.split())[0] for command in commands] == [0] * 4
