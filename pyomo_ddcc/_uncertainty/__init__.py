"""`Uncertainty`: deriving chance constraints from a deterministic model and its errors.

These terms recur here.

plan
    The values of the user's variables. They solve the user's constraints with all errors at zero.
change
    How far a quantity turns out from its planned value. It is affine in the random entries.
target
    A parameter or variable whose change the user has given, as its error.
rule
    The change of a reacting variable: a sum of signals, each times a gain that the solver chooses.
signal
    An affine expression of entries that holds no decision, such as one entry or their total.
state
    A variable whose change follows from the equalities.
moving
    Any target, reacting variable or state. Everything else keeps its planned value.
limit
    One side of one of the user's inequalities or variables' bounds.
"""
