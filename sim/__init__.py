"""The simulators: the SimPy model, the compiled engines and rare-event sampling."""
