"""Sharing, thresholds, reservation and the optimal rule, on mean cost and on tail cost.

Cheap basic requests compete with dear premium ones, and each policy holds the basic ones back.
"""

import pandas as pd
from matplotlib.figure import Figure

import blockcost as bc

SCENARIO = bc.LossSystem(
    capacity=20,
    horizon=10,
    classes=(
        bc.TrafficClass(name="basic", arrival_rate=12, mean_holding=1, size=1, blocking_cost=1),
        bc.TrafficClass(name="premium", arrival_rate=2, mean_holding=2, size=2, blocking_cost=20),
    ),
)
#: For each family of policies: the key that is varied, and its values.
FAMILIES = {
    "Complete sharing": ("policy", "complete-sharing"),
    "Threshold on basic": ("policy.limits.basic", "4:14"),
    "Reserve against basic": ("policy.reserve.basic", "1:10"),
    "Optimal rule": ("policy", "optimal"),
}


def study() -> pd.DataFrame:
    """Return the exact figures of every policy, by family and setting."""
    frames = [
        bc.sweep(SCENARIO, vary={key: values}, method="exact")
        .to_frame()
        .rename(columns={key: "setting"})
        .assign(family=family)
        for family, (key, values) in FAMILIES.items()
    ]
    return pd.concat(frames).set_index(["family", "setting"])


def figure() -> Figure:
    """Draw the study."""
    frame = study()
    picture = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = picture.subplots()
    for family, style in zip(FAMILIES, ("D", "s-", "o-", "*"), strict=True):
        means, tails = (frame.loc[family][x] for x in ("shadow_mean", "shadow_quantile_0.999"))
        axes.plot(means, tails, style, markersize=13 if style == "*" else 5, label=family)
        for setting in means.index if len(means) > 1 else ():
            place = (means[setting], tails[setting])
            axes.annotate(setting, place, (6, 4), textcoords="offset points", fontsize=8)
    axes.set(title="The best policy on average is not the best in the tail")
    axes.set(xlabel="Expected cost", ylabel="99.9% cost")
    axes.legend()
    return picture


if __name__ == "__main__":
    figure().savefig("policies.png")
