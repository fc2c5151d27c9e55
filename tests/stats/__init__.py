"""Tests of `pyomo_ddcc._stats`: moments, supports and the store of samples."""
