"""The three estimators of the mean time, called alike, for splits and for trips.

`sample` waits for failures, `predict` is theory, and `rare` is importance sampling. `trajectory`
records one run of `sample`.
"""
