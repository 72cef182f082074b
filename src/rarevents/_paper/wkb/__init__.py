"""The WKB approach (sections 4.3 and 5.2 of the paper): the likeliest path to a split.

`hamiltonian` has Hamilton's equations. Their solution with H = 0 that leads from the operating
point to the `saddle` is the optimal path, and ln(mean time) = constant + its action.
`optimal_path` finds it by `collocation`, or by `iamm`, the paper's own method. A `two_area` system
is a system like any other, so the reduced equations need no code of their own.
"""
