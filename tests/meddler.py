"""A listener that interferes with a simulation in mid-run."""


def interrupt():
    raise KeyboardInterrupt


class Meddler:
    """Does something once, when a simulation is part of the way through."""

    def __init__(self, action, at=0.3):
        self.action, self.at = action, at

    def progress(self, label, fraction):
        if self.action and self.at < fraction < 1:
            action, self.action = self.action, None
            action()

    def status(self, message):
        pass
