"""Tests of `pyomo_ddcc._ledger`: the ledger and backtests."""
