"""How long until fluctuating wind and sun split a power grid?

Units are seconds, radians and per-unit power. Plots are in `rarevents.plot`.
"""

import lazy_loader

__version__ = "0.3.0"

# __init__.pyi lists the public names. Each is loaded when it is first used, so a program that
# neither samples nor stores runs does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "plot"]  # `import *` must not hide a user's plot
