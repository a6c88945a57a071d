"""The bundled scenarios."""

from importlib import resources
from pathlib import Path

from ..common import checks, files
from ..model.scenario import LossSystem
from ..model.scenario_file import loads


def example_texts() -> dict[str, str]:
    """Return the text of each bundled scenario, by name."""
    entries = sorted(resources.files(__package__).iterdir(), key=lambda entry: entry.name)
    return {
        entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8")
        for entry in entries
        if entry.name.endswith(".toml")
    }


def example(name: str) -> LossSystem:
    """Return a bundled scenario, such as ``"link"``; ``blockcost init --list`` names them all."""
    texts = example_texts()
    return loads(texts[checks.one_of(name, texts, "example")])


def init(
    name: str = "link", path: files.PathLike | None = None, *, overwrite: bool = False
) -> Path:
    """Write a commented example scenario to `path`, by default ``NAME.toml``; return the path."""
    texts = example_texts()
    name = checks.one_of(name, texts, "example")
    file = files.check_new_file(f"{name}.toml" if path is None else path, overwrite=overwrite)
    files.write_atomically(file, texts[name])
    return file
