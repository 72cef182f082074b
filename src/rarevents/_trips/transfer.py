"""The grid as one linear filter, from each node's p to each relay's reading.

About a state with the Laplacian L, small angles x obey M x'' + γ x' + L x = p. Every mode of that
equation acts as a first-order lag, whose time constant τ is complex if the mode swings. So the
angle across a line responds to a forcing with the transfer function

    H(s) = Σ_k c_k / (1 + s τ_k),

and a relay adds the factor 1 / (1 + s relay_time). The static gain, the variance, the spectrum and
the overshoot after a jump are all read off these c_k and τ_k.

The equation is symmetric. So one forcing across a line, observed at the nodes, gives the response
of that line to every node at once.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from rarevents._base import Floats, checkpoint
from rarevents._paper.model import Stiffness, System, factorize

Complexes = NDArray[np.complexfloating]


class TransferFunction(NamedTuple):
    """From one forcing to several outputs, whose c_k are the rows of `outputs @ weights`."""

    outputs: Floats  # (output, pattern of motion)
    weights: Complexes  # (pattern of motion, mode)
    lags: Complexes  # τ_k, in seconds

    @property
    def gain(self) -> Floats:
        """H(0) of each output."""
        return self.outputs @ self.weights.sum(axis=1).real

    def slower_than(self, seconds: float) -> "TransferFunction":
        """Without the modes that follow a forcing within that time."""
        return self._replace(weights=np.where(np.abs(self.lags) > seconds, self.weights, 0))

    def frequencies(self, lowest: float) -> Floats:
        """In rad/s, from `lowest` up, and closer together round each sharp resonance."""
        omega = [
            np.geomspace(lowest, 0.1, 100, endpoint=False),
            np.geomspace(0.1, 300, 400),
            np.geomspace(350, 1e9, 100),
        ]
        for pole in -1 / self.lags:
            if pole.imag > 10 * abs(pole.real):
                reach = np.arcsinh(0.3 * pole.imag / pole.real)
                omega.append(pole.imag + pole.real * np.sinh(np.linspace(-reach, reach, 61)))
        return np.unique(np.concatenate(omega))

    def power(self, omega: Floats) -> Floats:
        """|H(iω)|², summed over the outputs."""
        patterns = self.weights @ (1 / (1 + 1j * np.outer(self.lags, omega)))
        root = np.linalg.qr(self.outputs, "r")  # has the same sums of squares, in fewer rows
        return np.sum(np.abs(root @ patterns) ** 2, axis=0)

    def variance(self, correlation_time: float, relay_time: float) -> Floats:
        """Of each output's reading, for a forcing whose own reading would have the variance 1."""
        lags = self.lags
        # The covariance of that reading with itself behind one more lag
        lagged = correlation_time * relay_time + lags * (correlation_time + relay_time)
        lagged /= (correlation_time + lags) * (relay_time + lags)
        of_modes = np.add.outer(lags * lagged, (lags * lagged).conj())
        of_modes /= np.add.outer(lags, lags.conj())
        of_patterns = (self.weights @ of_modes @ self.weights.conj().T).real
        return np.sum(self.outputs @ of_patterns * self.outputs, axis=1)

    def peak(self, relay_time: float) -> Floats:
        """Each output's furthest reading after a unit step. Without overshoot it is the gain."""
        longest = max(np.abs(self.lags).max(), relay_time)
        times = np.geomspace(1e-6 * longest, 30 * longest, 300)
        lags = self.lags[:, None]
        left = np.exp(-times / lags)
        if relay_time:
            # The formula divides by the difference of the two lags.
            lags = np.where(np.isclose(lags, relay_time, 1e-6, 0), 1.000002 * relay_time, lags)
            left = lags * np.exp(-times / lags) - relay_time * np.exp(-times / relay_time)
            left /= lags - relay_time
        course = self.outputs @ (self.weights @ (1 - left)).real
        return course[np.arange(len(course)), np.abs(course).argmax(axis=1)]


class _Modes(NamedTuple):
    """The patterns of motion respond to a forcing f with shapes @ (loads @ f / (1 + s lags))."""

    shapes: Complexes
    loads: Complexes
    lags: Complexes


class LinearResponse:
    """The swing equations, linearized at the operating point or at another stable `angle`."""

    def __init__(self, system: System, angle: Floats | None = None) -> None:
        self._system, self._grid = system, system.grid
        self._network = system.grid._network
        self._angle = system.grid.operating_point() if angle is None else angle

    def of_line(self, line: int) -> TransferFunction:
        """The angle across one line. The outputs are its responses to p at the noisy nodes."""
        basis, weights, lags = self._respond(self._network.incidence[[line]].toarray()[0])
        return TransferFunction(basis[self._system.sigma > 0], weights, lags)

    def to_forcing(self, forcing: Floats) -> TransferFunction:
        """One pattern of p. The outputs are the angles across all lines."""
        basis, weights, lags = self._respond(forcing)
        return TransferFunction(self._network.across(basis), weights, lags)

    def _respond(self, forcing: Floats) -> tuple[Floats, Complexes, Complexes]:
        """The patterns of motion as columns, the weights of the modes in each, and their lags."""
        checkpoint()
        basis: Floats
        if self._network.size <= 60:  # few enough to find all modes
            basis, modes = np.eye(self._network.size), self._all_modes
        else:
            basis = self._snapshots(forcing)
            modes = self._modes(basis)
        return basis, modes.shapes * (modes.loads @ (basis.T @ forcing)), modes.lags

    @cached_property
    def _stiffness(self) -> Stiffness:
        return self._network.stiffness(self._angle)

    @cached_property
    def _laplacian(self) -> sparse.csc_array:
        return self._network.laplacian(self._angle)

    @cached_property
    def _all_modes(self) -> _Modes:
        return self._modes(np.eye(self._network.size))

    @cached_property
    def _midpoint_rules(self) -> list[tuple[float, Floats, Callable[[Floats], Floats]]]:
        rules = []
        # Steps in seconds, from the lightest nodes' response to the slowest swings.
        for dt in (1e-7, 1e-4, 3e-3, 0.02, 0.08, 0.25, 0.7, 4.0):
            hold = 4 * self._grid.inertia / dt**2 + 2 * self._grid.damping / dt
            rules.append((dt, hold, factorize(self._laplacian + sparse.diags_array(hold)).solve))
        return rules

    def _snapshots(self, forcing: Floats) -> Floats:
        """Orthonormal patterns that span the way to the new balance after a step of this forcing.

        The midpoint rule adds no damping, so late snapshots hold just the lightly damped modes.
        """
        grid = self._grid
        balanced = forcing - grid.damping * forcing.sum() / grid.damping.sum()
        angle = self._stiffness.solve(balanced)
        speed = np.zeros(len(forcing))
        patterns = [np.ones(len(forcing)), angle]
        for dt, hold, solve in 4 * self._midpoint_rules:
            middle = solve(hold * angle + 2 * grid.inertia / dt * speed)
            patterns.append(middle - angle)
            speed = 4 / dt * (middle - angle) - speed
            angle = 2 * middle - angle
        lengths = np.linalg.norm(patterns, axis=1).clip(min=1e-300)
        return linalg.qr(np.transpose(patterns) / lengths, mode="economic")[0]

    def _modes(self, basis: Floats) -> _Modes:
        """Those of the swing equations projected on `basis`, less the common rotation.

        With s = 1 + z they read (K + z G + z² M) x = f, where K = L + γ + M has an inverse. In
        coordinates in which K is 1, the pair (x, z √M x) obeys (1 + z T)(x, z √M x) = (f, 0). The
        matrix T stays bounded however light a node is, and its eigenvalues give the lags.
        """
        inertia = basis.T * self._grid.inertia @ basis
        # Off the exact value, at which two modes of a critically damped swing would be one
        damping = basis.T * self._grid.damping @ basis * (1 + 1e-7)
        root = linalg.cholesky(basis.T @ (self._laplacian @ basis) + damping + inertia)
        scaled = linalg.solve_triangular(root, np.eye(len(root)))
        masses, axes = linalg.eigh(scaled.T @ inertia @ scaled)
        heavy = masses > 1e-15
        root_of_mass = axes[:, heavy] * np.sqrt(masses[heavy])
        friction = scaled.T @ (damping + 2 * inertia) @ scaled
        nothing = np.zeros((heavy.sum(), heavy.sum()))
        shifted, vectors = linalg.eig(
            np.block([[friction, root_of_mass], [-root_of_mass.T, nothing]])
        )
        moving = np.arange(len(shifted)) != np.abs(shifted - 1).argmin()  # s = 0 is the rotation
        shapes = scaled @ vectors[: len(root), moving] / (1 - shifted[moving])
        loads = np.linalg.inv(vectors)[moving, : len(root)] @ scaled.T
        lags = shifted[moving] / (1 - shifted[moving])
        # Floors keep the variance of an undamped mode finite, and give a mode without inertia or
        # damping a lag.
        least = np.maximum(1e-9 * np.abs(lags), 1e-12)
        return _Modes(shapes, loads, np.maximum(lags.real, least) + 1j * lags.imag)
