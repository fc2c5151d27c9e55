"""Tests of `pyomo_ddcc._components`, which users declare on a model."""
