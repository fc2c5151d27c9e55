"""Moments, supports and the store of a vector's samples. No Pyomo."""
