"""The numeric core: distributions, solvers and estimators of λ. It knows arrays only."""
