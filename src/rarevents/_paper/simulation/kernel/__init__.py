"""Compiled code on plain arrays, which knows no class of the library.

The physics is in `stepping`: read its `advance` first. `simd` only makes it fast. `random_numbers`
has the generator, whose normals reach 7.4 standard deviations, and the sine, which is good to 1e-8.
`relays`, and the sweeps of `stepping.settle`, serve the layers and are idle for the paper.
"""
