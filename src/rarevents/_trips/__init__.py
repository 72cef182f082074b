"""Ratings, relays and cascades: what a real grid needs beyond the paper.

Where a line trips
    `failure_modes` hands the core's search the limits, and the rate function of a lagging `relay`.
    `trips` makes the public result.
How its flow moves
    `transfer` is the linear filter from p to each flow. `swing_factor` reads a correction of the
    trip rate off it, and `hidden_failures` what slow theory misses. `rice` times a lagging reading.
How to simulate it
    `quasi_static` says which nodes are kept in balance, `time_step` chooses scheme and step,
    and `protection` adds the relays to the core's step.
What follows a trip
    `cascade`, which solves the `swing_ode`.
"""
