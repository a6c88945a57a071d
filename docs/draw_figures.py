"""Redraws the figures of the manual. The studies and the benchmark draw their own."""

from pathlib import Path

from blockcost.report import figures
from blockcost.request_logs.synthetic import EXAMPLE

import blockcost as bc

FOLDER = Path(__file__).parent / "figures"


def save(name, result, *charts):
    (FOLDER / f"{name}.png").write_bytes(figures.render(result.plot(charts or None), "png"))


if __name__ == "__main__":
    link = bc.example("link")
    save("link", bc.run(link, rng=1), "shadow", "tail")
    save("tail", bc.tail(link, level=0.999999, method="rare", rng=1))
    save("prices", bc.prices(link, calls={"voice": 100, "video": 20}))
    save("forecast", bc.forecast(EXAMPLE, capacity=12, class_="job", size="gpus"))
