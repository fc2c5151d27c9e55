"""Tests of `pyomo_ddcc._tables`, which reads users' tables."""
