"""The core: all that the paper of Ritmeester and Meyer-Ortmanns (2022) computes.

Some of it is computed by a faster or safer method than the paper's. CONTRIBUTING.md says which, and
what to read first. The folders follow the paper: `model`, `fitting`, `reductions`, `wkb` and
`simulation`. The docstring of each says how its modules fit together. They import only `_base`.
"""
