"""The names of the schemes, for code that must not import scipy."""

SCHEMES = (
    "auto",
    "plain",
    "eta",
    "rho",
    "epsilon",
    "eta-original",
    "rho-original",
    "epsilon-original",
    "random",
    "greedy",
    "optimal",
    "chebyshev",
    "matched",
)
