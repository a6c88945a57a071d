"""The findings that docs/studies.md states."""

from functools import cache

import pytest
from blockcost.experiments.studies import horizon, policies, refusals, services
from blockcost.experiments.studies.__main__ import STUDIES, main


@pytest.fixture(scope="module", autouse=True)
def each_study_runs_once():
    with pytest.MonkeyPatch.context() as patch:
        for module in STUDIES.values():
            patch.setattr(module, "study", cache(module.study))
        yield


def test_more_services_can_raise_or_lower_the_spread():
    for mix in services.MIXES:
        classes = services.scenario(mix, 3).classes
        assert sum(c.arrival_rate * c.mean_holding * c.size for c in classes) == pytest.approx(36)
    spreads = services.study()
    assert spreads["alike"] == pytest.approx([spreads["alike"][0]] * 4)
    for mix in ("longer", "costlier"):
        assert spreads[mix] == sorted(set(spreads[mix]))
    for mix in ("shorter", "larger", "alike, own pools"):
        assert spreads[mix] == sorted(set(spreads[mix]), reverse=True)


def test_the_laws_part_as_the_horizon_grows():
    frame = horizon.study().set_index("horizon")
    assert frame["distance"][[0.1, 1, 10]].tolist() == pytest.approx([0.005, 0.23, 0.95], abs=0.005)
    growth = frame.loc[100, ["shadow_sd", "simplified_sd"]] / frame.loc[10]
    assert growth["shadow_sd"] == pytest.approx(10**0.5, rel=0.05)
    assert growth["simplified_sd"] == pytest.approx(10, rel=0.05)


def test_the_best_policy_on_average_is_not_the_best_in_the_tail():
    frame = policies.study()
    assert frame["shadow_mean"].idxmin() == ("Optimal rule", "optimal")
    assert frame["shadow_quantile_0.999"].idxmin() == ("Reserve against basic", 8)


def test_long_waits_and_batches_stretch_the_tail_and_retries_do_not():
    frame = refusals.study()
    assert frame["mean"].tolist() == pytest.approx([refusals.MEAN_LOSS] * 6, rel=1e-4)
    assert frame["quantile_0.999999"].tolist() == [90, 92, 89, 94, 114, 115]


def test_drawing(tmp_path):
    main([str(tmp_path)])
    assert all((tmp_path / f"study-{name}.png").read_bytes()[1:4] == b"PNG" for name in STUDIES)
