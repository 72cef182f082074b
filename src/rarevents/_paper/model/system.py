"""A grid together with the fluctuations that drive it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import Floats, check

from .grid import Grid, headline, line_names
from .noise import GAUSSIAN, Noise


class System(check.WriteOnce):
    """A grid together with the fluctuations of its power.

    The power at node i is P_i + p_i(t), where dp_i/dt = −α p_i + σ_i ξ_i(t). With Gaussian noise ξ,
    p is an Ornstein–Uhlenbeck process. Each parameter is also an attribute; there `sigma` and
    `noise` have an entry for each node.

    See :doc:`/book/model`, and :doc:`/book/trips` for relays.

    Parameters
    ----------
    grid
        The `Grid`. It must have a stable operating point.
    sigma
        σ, in per-unit power per √s: one number, or one per node with 0 where there is no noise.
    noise
        ξ: one `Noise`, or one per node. The nodes' noises are independent.
    correlation_time
        1/α, in seconds.
    trip_at
        A line opens when its relay reads this multiple of its rating. The event is then the first
        such trip or split, whichever comes first. By default no line trips.
    relay_time
        The time constant of the relay's reading r, in seconds. The reading starts at its steady
        value and follows dr/dt = (`|flow|` / rating − r) / relay_time. So a larger overload trips
        sooner. By default, and with 0, the relay reads the active power at once.

    Raises
    ------
    ValueError
        If the grid has no stable operating point, or no node has noise; if `trip_at` is given but
        no line has a rating, or a line reaches it at rest; or if `relay_time` is given without
        `trip_at`.

    Examples
    --------
    >>> import rarevents as rv
    >>> grid = rv.Grid(power=[0.5, -0.5], inertia=0.1, damping=1, coupling=[[0, 1], [1, 0]])
    >>> rv.System(grid, sigma=[0.02, 0], correlation_time=60)
    System: Grid of 2 nodes and 1 line, carrying 0.5 p.u.
      Gaussian noise
      at node 0, sigma 0.02 p.u./s^0.5, correlation time 60 s
    """

    _validated_range: Any = None  # set by a calibration; see `warn_of_extrapolation`

    def __init__(
        self,
        grid: Grid,
        sigma: ArrayLike,
        noise: Noise | Iterable[Noise] = GAUSSIAN,
        correlation_time: float = 100.0,
        *,
        trip_at: float | None = None,
        relay_time: float | None = None,
    ) -> None:
        check.instance("grid", grid, Grid)
        size = len(grid.power)
        self.grid = grid
        self.sigma = check.non_negative("sigma", grid._in_order(sigma), size)
        if not self.sigma.any():
            raise ValueError("sigma is zero at every node; at least one node must be noisy")
        self.noise = tuple(noise) if isinstance(noise, Iterable) else (noise,) * size
        for each in self.noise:
            check.instance("noise", each, Noise)
        if len(self.noise) != size:
            raise ValueError(
                f"noise must be one Noise or one per node ({size}), but lists {len(self.noise)}"
            )
        self.correlation_time = check.positive("correlation_time", correlation_time)
        grid.operating_point()  # refuses an overloaded grid
        self.trip_at = None if trip_at is None else check.positive("trip_at", trip_at)
        self.relay_time = _checked_relay_time(relay_time, trip_at)
        if trip_at is not None:
            _check_ratings(self)

    def replace(self, **changes: Any) -> "System":
        """Make a copy in which these parameters are changed, such as ``sigma=0.05``.

        A calibrated system keeps the check of its validated range, with its noise scaled as
        `sigma` is. For another noise or relay time, `Calibration.system` finds that range anew.
        """
        system = System(**self._parameters(changes))
        if self._validated_range and "noise" not in changes:
            system._validated_range = self._validated_range.scaled(self.sigma, system.sigma)
        return system

    def __repr__(self) -> str:
        noisy = np.flatnonzero(self.sigma)
        nodes = check.listing(self.grid.labels[node] for node in noisy)
        low = self.sigma[noisy].min()
        high = self.sigma.max()
        strength = f"{high:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
        kinds = {repr(self.noise[node]) for node in noisy}
        noise = kinds.pop() if len(kinds) == 1 else f"{len(kinds)} kinds of noise"
        text = (
            f"System: {headline(self.grid)}\n"
            f"  {noise}\n"
            f"  at {check.plural('node', len(noisy))} {nodes}, "
            f"sigma {strength} p.u./s^0.5, correlation time {self.correlation_time:g} s"
        )
        if self.trip_at:
            text += f"\n  lines trip at {self.trip_at:g} times their rating"
        if self.relay_time:
            text += f", with a relay time of {self.relay_time:g} s"
        return text


def largest_jumps(system: System) -> Floats:
    """The size of the largest jump of p at each node, per unit."""
    return system.sigma * np.array([np.abs(each.sizes).max(initial=0) for each in system.noise])


def limits(system: System) -> Floats:
    """The angle across each line at which a steady flow trips it, and π if it cannot trip."""
    network = system.grid._network
    return limit_angles(system.trip_at, network.rating, network.capacity)


def limit_angles(trip_at: float | None, rating: Floats, capacity: Floats) -> Floats:
    """The same as `limits`, for any lines or circuits with these ratings and capacities."""
    sine = (trip_at or 0) * rating / capacity
    can_trip = (sine > 0) & (sine < 1)
    return np.where(can_trip, np.arcsin(sine.clip(max=1)), np.pi)


def _checked_relay_time(relay_time: float | None, trip_at: float | None) -> float | None:
    if relay_time is None:
        return None
    seconds = check.number("relay_time", relay_time)
    if seconds < 0:
        raise ValueError(
            f"relay_time must not be negative, but is {seconds:g}; it is the relay's lag in seconds"
        )
    if trip_at is None:
        raise ValueError(
            f"relay_time={seconds:g} needs trip_at, since without it no line trips; add "
            "trip_at=1.0, or leave relay_time out"
        )
    return seconds


def _check_ratings(system: System) -> None:
    grid = system.grid
    network = grid._network
    if not network.rating.any():
        names = check.listing(line_names(grid.labels, network.ends), 4)
        raise ValueError(
            f"trip_at needs ratings, but none of the lines {names} has one; give them with "
            "Grid(..., ratings=), or leave trip_at out to ask for splits alone"
        )
    # A line this near its limit at rest counts as tripped, so that rounding does not decide.
    tripped = np.flatnonzero(np.abs(grid._across) >= limits(system) * (1 - 1e-9))
    if len(tripped):
        loading = network.loading(grid.operating_point())
        most_loaded_first = tripped[np.argsort(-loading[tripped])]
        names = check.listing(line_names(grid.labels, network.ends[most_loaded_first]))
        raise ValueError(
            f"trip_at={system.trip_at:g} is reached at rest on line {names}, with up to "
            f"{loading[tripped].max():.4g} times the rating; raise trip_at, or lower the power"
        )
