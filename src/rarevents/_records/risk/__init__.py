"""The trip rate from a record of many sites, with no model of how they depend on each other.

1. The record is played through the grid and its relays, as in `replay`.
2. Each reading is cut into excursions, of which only the peaks are kept (`peaks`).
3. A tail is fitted to the highest peaks, and again to resampled days or weeks (`tails`).
4. The peaks beyond the limit are dated, and tell which sites drive each line (`overloads`).

`trip_risk` takes these steps, and `results` holds what it returns.
"""
