"""`calibrate`, which finds solutions with half of the samples and tests them on the rest.

The first half is the *training* half, and the second is *held out*. A solution that is put to the
test is a *candidate*, and the sequence of solutions from safe to bold is the *path*.
"""
