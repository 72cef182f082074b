"""The paper's two reductions: two rigid areas, and the overload of the cut between them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from rarevents._base import ApproximationWarning, Floats, check, exp_or_inf, format_log_time, warn
from rarevents._paper.model import Grid, Noise, System

from .action import RateFunction, summed_noise
from .failure import kind_of_split, warn_of_extrapolation
from .splits import Split, chosen_split


def _areas(system: System, split: Split) -> tuple[Floats, float, float]:
    """The two areas as rows of zeros and ones, the cut's capacity K, and its flow P."""
    if kind_of_split(system.grid, split.angle) == "half turn":
        message = "in this split a weak line reaches 180° long before the cut is full; use predict"
        warn(ApproximationWarning, message)
    inside = np.isin(np.arange(len(system.sigma)), split.exporting).astype(float)
    network = system.grid._network
    capacity = network.capacity @ network.cut(inside)
    return np.array([inside, 1 - inside]), float(capacity), float(inside @ system.grid.power)


def two_area(system: System, split: Split | None = None) -> System:
    """The two sides of a split as one node each: the paper's synchronized subgraphs.

    Node 0 exports. Power, inertia, damping, the cut's capacity and the noises are summed exactly.
    See :doc:`/book/reductions`.

    Parameters
    ----------
    system
        The full grid and its noise, without `trip_at`.
    split
        A result of `splits`; by default the likeliest.

    Returns
    -------
    System
        Of two nodes, so every method applies to it.

    Raises
    ------
    ValueError
        If the system has `trip_at`, or it does not split along the lines of `split`.

    Warns
    -----
    ApproximationWarning
        If a weak line reaches 180° long before the cut is full.
    DataWarning
        If the system is calibrated, and the split lies beyond the range of its record.

    Examples
    --------
    >>> import rarevents as rv
    >>> reduced = rv.two_area(rv.brazil("a"))
    >>> reduced.grid.power.round(1).tolist()
    [12.4, -12.4]
    """
    split = chosen_split(system, split, area_only=True)
    # Here, since the sum over an area no longer knows its records
    warn_of_extrapolation(system, split._as_failure(system))
    areas, capacity, flow = _areas(system, split)
    inertia = areas @ system.grid.inertia
    damping = areas @ system.grid.damping
    coupling = [[0, capacity], [capacity, 0]]
    grid = Grid([flow, -flow], inertia, damping, coupling, ["exporting", "importing"])
    summed = [summed_noise(system, area) for area in areas]
    strengths = [strength for strength, _ in summed]
    noises = [noise for _, noise in summed]
    return System(grid, strengths, noises, system.correlation_time)


@dataclass(frozen=True, eq=False)
class Overload:
    """The likeliest way for p = (p₁ − p₂) / 2 to fill a cut's spare capacity.

    See :doc:`/book/reductions`.

    Attributes
    ----------
    action
        S, with ln(mean time) = constant + S.
    spare, sigma, noise
        K − P in per unit, and the strength (p.u./√s) and shape of the noise of p.
    gaussian_action, expansion
        α x² with x = (K − P) / σ, and the same with the term −(4/9) Γ₃ α² x³.
    log_hitting_time
        ln(√π exp(S) / √(α³ x²)), which for Gaussian noise and large S is the mean time in
        seconds until p itself reaches K − P.
    time, fluctuation, momentum, angle
        The path, with the overload at time 0. The angle across the cut follows the stable state
        before it, and the unstable one after.
    """

    action: float
    spare: float
    sigma: float
    noise: Noise
    gaussian_action: float
    expansion: float
    log_hitting_time: float
    time: Floats
    fluctuation: Floats
    momentum: Floats
    angle: Floats

    @property
    def hitting_time(self) -> float:
        """In seconds; infinite if no float can hold it."""
        return exp_or_inf(self.log_hitting_time)

    def __repr__(self) -> str:
        return (
            f"Overload of {self.spare:.4g} p.u.: action {self.action:.5g}, "
            f"hitting time {format_log_time(self.log_hitting_time)}"
        )


def overload(system: System, split: Split | None = None, order: int | None = None) -> Overload:
    """The paper's overload approximation, which drops the dynamics of the angles.

    The grid is taken to split as soon as the fluctuation fills the spare capacity of the cut. As
    in the paper, the cut is taken to carry p = (p₁ − p₂) / 2 of the two areas' fluctuations. That
    is exact if both have the same damping, and then equal noises lose their odd cumulants in p. In
    general the cut carries (γ₂ p₁ − γ₁ p₂) / (γ₁ + γ₂), as `splits` and `predict` have it.
    See :doc:`/book/reductions`.

    Parameters
    ----------
    system
        The grid and its noise, without `trip_at`.
    split
        A result of `splits`; by default the likeliest.
    order
        Truncates the cumulant generating function after so many cumulants, as the paper does at 8.

    Returns
    -------
    Overload
        The action, the time to reach the overload, and the likeliest path there.

    Raises
    ------
    ValueError
        As for `two_area`, and if the noise or its truncated series never reaches the overload.

    Warns
    -----
    ApproximationWarning
        If truncating changes the action by over 10 %, or a weak line reaches 180° first.

    Examples
    --------
    >>> import rarevents as rv
    >>> round(rv.overload(rv.brazil("a", sigma=0.06)).action, 1)
    8.5
    """
    areas, capacity, flow = _areas(system, chosen_split(system, split, area_only=True))
    sigma, noise = summed_noise(system, (areas[0] - areas[1]) / 2)
    spare = capacity - flow
    correlation_time = system.correlation_time
    rate_function = RateFunction.single(noise, sigma, correlation_time)
    momenta = rate_function.likeliest_momentum(np.ones(1), spare)
    if momenta is None:
        raise ValueError("this noise never overloads the cut: it has no jumps that way")
    action, peak = float(rate_function.actions(momenta)[0]), float(momenta[0])

    # The momentum grows as exp(αt) up to the overload, and afterwards p decays freely.
    ahead = np.linspace(0, 1, 301) ** 2 * 10  # α |t|
    decay = np.exp(-ahead)
    if order is None:
        rising = rate_function.fluctuation(peak * decay[::-1, None])[:, 0]
    else:
        order = check.integer("order", order, minimum=2)
        whole = action
        scaled_action, j, built_up = _truncated(noise, order, spare / (sigma * correlation_time))
        action = correlation_time * scaled_action
        peak = j / sigma
        rising = correlation_time * sigma * built_up(j * decay[::-1])
        if abs(action / whole - 1) > 0.1:
            message = f"at order {order} the action is {action:.4g}, but in full it is {whole:.4g}"
            warn(ApproximationWarning, message)

    time = correlation_time * np.concatenate([-ahead[::-1], ahead[1:]])
    fluctuation = np.concatenate([rising, spare * decay[1:]])
    stable = np.arcsin(np.clip((flow + fluctuation) / capacity, -1, 1))
    x = spare / sigma
    return Overload(
        action=action,
        spare=spare,
        sigma=sigma,
        noise=noise,
        gaussian_action=x**2 / correlation_time,
        expansion=x**2 / correlation_time - 4 / 9 * noise.cumulant(3) * x**3 / correlation_time**2,
        log_hitting_time=action + math.log(math.sqrt(math.pi) * correlation_time**1.5 / x),
        time=time,
        fluctuation=fluctuation,
        momentum=np.concatenate([peak * decay[::-1], 0 * decay[1:]]),
        angle=np.where(time <= 0, stable, np.pi - stable),
    )


def _truncated(noise: Noise, order: int, target: float) -> tuple[float, float, Polynomial]:
    """α S and j = σλ at the root of Σ Γ_n j^(n−1) / n! = target, and that polynomial."""
    n = np.arange(2, order + 1)
    terms = np.array([noise.cumulant(k) / math.factorial(k) for k in n.tolist()])
    built_up = Polynomial([0, *terms])
    # Only the branch that rises from j = 0 continues the Gaussian solution.
    mesh = target * np.geomspace(1e-12, 1e4, 4000)
    with np.errstate(over="ignore", invalid="ignore"):
        values = built_up(mesh)
        end = int(np.argmax((values >= target) | (np.diff(values, prepend=0) < 0)))
    if not values[end] >= target:
        raise ValueError(
            f"the series up to order {order} has no root: it turns back before the overload. "
            "Use an even order, or order=None"
        )
    j = brentq(built_up - target, 0, mesh[end], xtol=1e-15 * mesh[end])
    return float(terms @ (j**n * (n - 1) / n)), j, built_up
