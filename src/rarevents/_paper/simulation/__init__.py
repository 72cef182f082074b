"""Direct simulation (section 5.1 of the paper): step the swing equations until the grid splits.

`step_size` chooses the step, `schemes` turns a system into plain arrays, `kernel` steps them, and
`direct` runs all trajectories. The public `sample` stands one layer up, in `_mean_time`, because it
must also honour relays.
"""
