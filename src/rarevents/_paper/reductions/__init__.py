"""Dimensional reduction (section 4 of the paper): where a grid splits, and two simpler models.

The paper finds the endangered cut from the Fiedler vector near the stability limit. Here the cut is
that of the likeliest *fold*: the likeliest slow p at which the operating point vanishes. At a fold
the Fiedler vector is the motion that has become free, so both agree where the paper's rule applies.

1. `action`: what a rare p costs. This is the overload approximation's solution.
2. `sensitivity`: how each line responds to a small p.
3. `folds`: from one line to the likeliest fold, held as a `failure`.
4. `search`: which lines to follow there. `splits` makes the public result.
5. `two_area`: the paper's synchronized subgraphs, and its overload approximation.

`normal_form` has the coefficients of the slow motion near a fold, which size the solvers' meshes.

The paper needs only 1 and 5, once a cut is given; 2 to 4 are our way to find it. They also serve
the layers: a `limit` below π, a "trip", a `twin`, a `rival` and `warn_of_extrapolation` can be
passed over.
"""
