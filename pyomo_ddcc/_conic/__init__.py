"""Cone programs as matrices: solving them, and proving the answer. No Pyomo."""
