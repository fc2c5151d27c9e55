"""`Ledger`, which decides again and again on a time series, and `backtest`, which replays one.

A *decision* is one solution of the model. Its *draw* is the value that the random vector then
takes. A decision is *risky* if its margin is a quantile of the samples, and *safe* if it has to
hold for every possible draw. A violation of a safe decision is a *breach*. The *burst* is the
number of violations by which a constraint may run ahead of its allowed rate.
"""
