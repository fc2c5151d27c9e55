"""Tests of `Uncertainty`."""
