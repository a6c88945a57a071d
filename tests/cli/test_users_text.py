"""Class names come through every output intact and inert."""

import csv
import html
import json
import xml.etree.ElementTree as ET

import pytest
from support import cli

import blockcost as bc

NAMES = ["<script>", "=1+1", "$x^$", "[bold]", "../x", "病棟"]


@pytest.mark.parametrize(
    ("arguments", "names_in_figures"),
    [
        (["run", "--runs", 1000, "--samples"], True),
        (["prices"], True),
        (["optimize"], False),
        (["sweep", "--vary", "capacity=3:4", "--only", "blocking"], False),
        (["plan", "--max-blocking", 0.1], False),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_names_survive(capsys, tmp_path, arguments, names_in_figures):
    classes = [
        bc.TrafficClass(name=name, arrival_rate=0.5, mean_holding=1.5**j)
        for j, name in enumerate(NAMES)
    ]
    bc.save(bc.LossSystem(capacity=4, horizon=1, classes=classes), tmp_path / "s.toml")
    folder, command = tmp_path / "out", arguments[0]
    status, out, _ = cli(capsys, command, tmp_path / "s.toml", *arguments[1:], "--out", folder)
    assert status == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "s.toml"]
    assert all(path.name.startswith(f"{command}-") for path in folder.iterdir())

    report = (folder / f"{command}-report.html").read_text(encoding="utf-8")
    stored = json.loads((folder / f"{command}-result.json").read_text(encoding="utf-8"))
    assert "<script" not in report
    assert [traffic["name"] for traffic in stored["scenario"]["classes"]] == NAMES
    assert all(name in html.unescape(report) for name in NAMES)
    assert command in ("sweep", "plan") or all(name in out for name in NAMES)

    cells = set()
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert not any(cell.startswith("=") for cell in cells)
    assert all(any(name in cell for cell in cells) for name in NAMES)

    drawn = "".join(
        text for path in folder.glob("*.svg") for text in ET.parse(path).getroot().itertext()
    )
    assert not names_in_figures or all(name in drawn for name in NAMES)
