import pytest
from blockcost.request_logs.fitting import simulated_days
from blockcost.request_logs.forecasting import outlook


@pytest.fixture
def rough_calibration(monkeypatch):
    """Calibrate on few simulated days, for tests that do not depend on the factor."""
    monkeypatch.setattr(simulated_days, "_MEAN_DAYS", 100)
    monkeypatch.setattr(simulated_days, "_FEWEST_REQUESTS", 10_000)


@pytest.fixture
def one_draw(monkeypatch):
    """Rescale a log once, as a large one is, for tests that the luck of a draw does not upset."""
    monkeypatch.setattr(outlook, "_MOST_DRAWS", 1)
