"""The core: the paper of Ritmeester and Meyer-Ortmanns (2022), and nothing that came after it.

Read its folders in this order: `model`, `fitting`, `reductions`, `wkb`, `simulation`. The docstring
of each says how its modules fit together, and CONTRIBUTING.md maps the paper's sections to them.
It imports only `_base`.
"""
