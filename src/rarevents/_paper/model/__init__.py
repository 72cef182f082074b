"""The model (section 2 of the paper): a `Grid`, a `Noise`, and the `System` of both.

    M dv/dt + γ v = P + p − outflow(φ),    dφ/dt = v,    dp/dt = −α p + σ ξ.

`grid` holds M, γ, P and the lines, and finds the operating point with `power_flow`. `noise` holds
ξ, and `system` adds σ and α. `brazil` has the paper's three test systems.

Ratings, `circuits`, `trip_at` and `relay_time` are not the paper's. Here they are only checked and
kept; a first reading can pass over them. The rest of the library takes the names below from here.
"""

from .grid import Grid, junctions, line_name, line_names
from .noise import Noise
from .power_flow import Network, Stiffness, factorize, symmetric
from .system import System, largest_jumps, limits
