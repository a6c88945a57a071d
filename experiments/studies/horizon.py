"""How the distribution of the simplified cost parts from the real one as the horizon grows."""

import pandas as pd
from matplotlib.figure import Figure

import blockcost as bc

HORIZONS = (0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


def study() -> pd.DataFrame:
    """Return both costs' exact figures, and the total variation between them, by horizon."""
    result = bc.sweep(bc.example("link"), vary={"horizon": HORIZONS}, method="exact")
    return result.to_frame().assign(distance=[row["total_variation"] for row in result.rows])


def figure() -> Figure:
    """Draw the study."""
    frame = study()
    picture = Figure(figsize=(10, 3.8), layout="constrained")
    apart, spread = picture.subplots(1, 2)
    apart.semilogx(frame["horizon"], frame["distance"], "o-", color="black")
    apart.set(title="The two part within a few holding times", xlabel="Horizon")
    apart.set(ylabel="Total variation distance", ylim=(0, 1.03))
    spread.loglog(frame["horizon"], frame["shadow_sd"], "o-", label="Shadow: grows as √T")
    spread.loglog(frame["horizon"], frame["simplified_sd"], "s--", label="Simplified: grows as T")
    spread.set(title="Their spreads grow at different rates", xlabel="Horizon")
    spread.set(ylabel="Standard deviation of the cost")
    spread.legend()
    return picture


if __name__ == "__main__":
    figure().savefig("horizon.png")
