"""Commands that read a request log: replay, fit and backtest."""
