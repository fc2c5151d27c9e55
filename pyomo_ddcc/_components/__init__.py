"""The Pyomo components that users declare, and the reading of their expressions.

These terms recur here and in the packages that build on this one.

entry
    One random quantity of a `RandomVector`. `a` is the vector of them.
g, h
    Each inequality is read as a'g + h <= 0. Both may depend on variables, and neither is random.
block
    One chance constraint, which is a Pyomo block. It has one inequality or several.
bound
    What a method puts in place of a'g. Its value at a solution is the level, and the level less the
    mean of a'g is the margin.
balance
    An ordinary equality with random terms, which has to hold for every outcome.
generated rows
    The ordinary constraints that `ddcc.reformulate` writes for a block. They are called rewritten
    once another transformation has changed them.
"""
