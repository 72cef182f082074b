"""The theory of slow noise: where a grid fails, what that costs, and the mean time that follows.

A *failure mode* is one way to fail. The operating point vanishes at a fold (a saddle-node
bifurcation), and the grid splits; or a line reaches its limit, and trips. `predict` works so:

1. `search` lists the failure modes that matter. For each, `folds` finds the likeliest fluctuation
   p, and `fluctuation_cost` gives its action. `splits` makes public results of them.
2. Along the normal of one failure mode the problem has one dimension. `first_passage` gives the
   mean time for the noise to reach a threshold there, or `crossings` if a relay lags.
3. That time is corrected: by `saddle_node` for the delay at a fold, by `swings` for the
   oscillations of a flow near its limit, and by `curvature` for the other dimensions.
4. `union` adds the rates, less their overlap.
5. `validity` checks the assumptions against `validity_limits`. `ringing`, `overshoots` and
   `reversals` look for failures that slow theory does not list, and `extrapolation` compares the
   event with the record behind a fitted noise.

The search holds a failure mode as a `Failure`, and the user gets it as a `Split` or a `Trip`.
Its *mode* is a vector: the motion of the angles in that failure. Its *momentum* is the gradient of
the action with respect to p. To *open* a line here means to widen the angle across it.

`prediction` takes these steps. `response` is the linear response that several of them use, and
`reductions` has the paper's two reductions.
"""
