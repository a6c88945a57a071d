"""Draws every study's figure: ``python -m blockcost.experiments.studies FOLDER``."""

import argparse

from ...common import files
from ...common.errors import InputError
from ...report import figures
from . import horizon, policies, refusals, services

STUDIES = {"services": services, "horizon": horizon, "policies": policies, "refusals": refusals}


def main(arguments: list[str] | None = None) -> None:
    """Write ``study-NAME.png`` for each study."""
    parser = argparse.ArgumentParser("python -m blockcost.experiments.studies")
    parser.add_argument("folder", help="where the figures go")
    try:
        folder = files.prepare_folder(parser.parse_args(arguments).folder)
    except InputError as error:
        parser.error(str(error))
    for name, study in STUDIES.items():
        with figures.styled():
            picture = study.figure()
        files.write_atomically(path := folder / f"study-{name}.png", figures.render(picture, "png"))
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
