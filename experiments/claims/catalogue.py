"""Every claim of Jormakka and Ghosh that is checked, in the paper's order."""

from . import distribution_checks, lemma_checks, price_checks
from .claim import Claim

PRICE_ERROR = "mean absolute price error over admitted requests ÷ mean absolute price"
DISTANCE = "total variation distance"
#: A limit can be tried only at a finite time, so it is allowed this much.
_LIMIT_TOLERANCE = 0.05

_CLAIMS = (
    Claim(
        "eq4",
        "The stationary distribution has the product form (4) if the policy meets condition (3).",
        DISTANCE,
        distribution_checks.eq4,
        ("erlang", "link", "thresholds", "overlap"),
    ),
    Claim(
        "eq9",
        "(9) solves Howard's equation for equal sizes and holding times.",
        PRICE_ERROR,
        price_checks.eq9,
        ("one-unit", "erlang", "equal", "equal-three"),
    ),
    Claim(
        "eq10",
        "(10) approximates the relative costs for equal sizes.",
        PRICE_ERROR,
        price_checks.eq10,
        ("far-speeds", "speed-0.8", "speed-0.5", "speed-0.1"),
        tolerance=None,
    ),
    Claim(
        "eq11",
        "(11) approximates the relative costs for any sizes.",
        PRICE_ERROR,
        price_checks.eq11,
        ("two-sizes", "speed-0.8", "link", "backbone"),
        tolerance=None,
    ),
    Claim(
        "eq14",
        "The series (12)–(14) completes any first approximation to a solution of (8).",
        PRICE_ERROR,
        price_checks.eq14,
        ("erlang", "two-speeds", "equal", "link"),
    ),
    Claim(
        "lemma3",
        "h / μ_j inverts Δ_j.",
        "largest residual ÷ the size of its terms",
        lemma_checks.lemma3,
        ("erlang", "link", "thresholds", "backbone"),
    ),
    Claim(
        "lemma4",
        "(52) solves the recurrence (51).",
        "largest residual of (51) ÷ its largest term, for q from 0 to 9",
        lemma_checks.lemma4,
        ("one-unit", "two-sizes", "erlang"),
    ),
    Claim(
        "theorem1",
        "(17)–(20) is the limit solution of (16) under the thresholds of Example 2.",
        DISTANCE,
        distribution_checks.theorem1,
        ("one-unit", "erlang", "thresholds"),
        tolerance=_LIMIT_TOLERANCE,
    ),
    Claim(
        "eq21",
        "With the thresholds (21), Theorem 1 approximates the cost distribution under Example 1.",
        DISTANCE,
        distribution_checks.eq21,
        ("two-speeds", "two-sizes", "equal", "link"),
        tolerance=None,
    ),
    Claim(
        "lemma1",
        "The recursions (16), (23) and (28) all generate the cost rate (5).",
        "largest relative error in the cost added by one step",
        lemma_checks.lemma1,
        ("one-unit", "two-speeds", "two-sizes", "reservation", "link"),
    ),
    Claim(
        "theorem2",
        "(30) solves the recursion (23).",
        f"{DISTANCE} ÷ the probability of a state that has a cost",
        lemma_checks.theorem2,
        ("one-unit", "two-sizes", "reservation", "link"),
    ),
    Claim(
        "theorem3",
        "(31) is the limit of (30) in continuous time.",
        DISTANCE,
        distribution_checks.theorem3,
        ("two-sizes", "link-short", "link", "thresholds"),
    ),
    Claim(
        "lemma2",
        "The mean cost of (31) in state q is t·r(q)·π(q).",
        "largest error in the mean given q ÷ the largest such mean",
        lemma_checks.lemma2,
        ("two-sizes", "reservation", "link", "backbone"),
    ),
    Claim(
        "eq31-approximates-eq16",
        "The simpler scheme's cost distribution (31) approximates that of (16).",
        DISTANCE,
        distribution_checks.eq31_approximates_eq16,
        ("one-unit", "link-brief", "link-short", "link", "thresholds"),
        tolerance=None,
    ),
    Claim(
        "tariffs-alike",
        "The simpler scheme gives users practically the same prices as shadow prices.",
        PRICE_ERROR,
        price_checks.tariffs_alike,
        ("three-units", "two-sizes", "wide", "speed-0.1", "link", "backbone"),
        tolerance=None,
    ),
    Claim(
        "prices-positive",
        "Every state has a positive shadow price.",
        "most negative price ÷ largest absolute price",
        price_checks.prices_positive,
        ("two-sizes", "wide", "equal", "link"),
    ),
)
CLAIMS = {claim.id: claim for claim in _CLAIMS}
