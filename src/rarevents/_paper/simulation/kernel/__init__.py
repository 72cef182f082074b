"""Compiled code on plain arrays, which knows no class of the library.

The physics is in `stepping`: read its `advance` first. `simd` and `random_numbers` only make it
fast. `relays`, and the sweeps of `stepping.settle`, serve the layers and are idle for the paper.
"""
