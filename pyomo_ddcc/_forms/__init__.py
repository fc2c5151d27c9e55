"""Turning chance constraints, balances and expectations into ordinary Pyomo expressions.

`plan` decides what each inequality becomes, `template` lays its bound out as a cone program, and
`emit` writes that on the model. `_components` explains the terms that recur.
"""
