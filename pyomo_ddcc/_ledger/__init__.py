"""Deciding again and again on a time series: the ledger, and replaying history."""
