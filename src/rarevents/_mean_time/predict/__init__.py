"""`predict`: the mean time from the theory of slow noise, with its prefactor.

1. The search lists the failure modes that matter, each with its likeliest p and its action.
2. Along the normal of one failure mode the problem has one dimension. `first_passage` gives the
   mean time for the noise to reach a threshold there, or `_trips.rice` if a relay lags.
3. That time is corrected: by `fold_delay` at a fold, by `_trips.swing_factor` for the oscillations
   of a flow near its limit, and by `curvature` for the other dimensions.
4. `union` adds the rates, less their overlap.
5. `validity` checks the assumptions.

`predict` takes these steps.
"""
