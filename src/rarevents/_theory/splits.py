"""Where a grid splits: the folds that the noise reaches most easily."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats, Ints
from rarevents._model.grid import line_names, network_of
from rarevents._model.system import System

from .fluctuation_cost import Cost
from .folds import Fold, find_fold, injected, opening

WINDOW = 9.0  # of the action: a split so far above the likeliest adds 1e-4 to the rate
TOO_RARE = 300.0  # the action beyond which no sampler can check a theory
_PROBES = 128  # noise patterns from which the variance across every line is estimated
_SAFETY = 4.0  # a line is followed if its linear estimate is within this factor of mattering
_SPARE_SEARCHES = 25  # for the later ranks; the search for the first has no limit


@dataclass(frozen=True, eq=False)
class Split:
    """A way for the grid to fall in two.

    Attributes
    ----------
    exporting
        The positions of the nodes that run ahead.
    lines
        The ends of each line that joins them to the rest.
    capacity, flow
        The summed capacity K of those lines, and the power P that they export without noise.
    fluctuation, momentum
        The likeliest p at which the grid gives way, and its momentum, at each node.
    action
        The cost of that p in the limit of slow noise: the mean time grows as exp(action).
    angle, mode
        The angles at the fold, and the motion that is free there. The mode opens the leading line
        by 1, and its mean weighted by the damping is 0.
    """

    exporting: Ints
    lines: Ints
    capacity: float
    flow: float
    fluctuation: Floats
    momentum: Floats
    action: float
    angle: Floats
    mode: Floats
    _summary: str

    def __repr__(self) -> str:
        return self._summary


def splits(system: System, count: int = 3) -> list[Split]:
    """The `count` likeliest ways for the grid to split, likeliest first.

    Each line is ranked by linear response, and those that might matter are followed to a fold. The
    search for the later ranks has a budget, so fewer splits may come back than the grid has.
    """
    return _searched(system, check.integer("count", count, minimum=1), np.inf)


def relevant_splits(system: System) -> list[Split]:
    """The splits that might add to the rate of the likeliest; 100 at most."""
    return _searched(system, 100, WINDOW)


def _searched(system: System, count: int, window: float) -> list[Split]:
    check.instance("system", system, System)
    search = _Search(system, count, window)
    search.run(system.sigma)
    if search.found and not search.cost.gaussian:
        search.run(_widened(search.cost, search.ranked()[-1].action + WINDOW))
    if not search.found:
        raise ValueError("the noise reaches no fold of this grid: no line that it loads gives way")
    return search.ranked()


def chosen_split(system: System, split: Split | None) -> Split:
    check.instance("system", system, System)
    if split is None:
        return splits(system, 1)[0]
    check.instance("split", split, Split)
    if len(split.mode) != len(system.sigma):
        raise ValueError("split belongs to another grid; take one from splits(system)")
    return split


def own_split(system: System, split: Split | None) -> Split:
    """As `chosen_split`, for a method that needs the fold of this very system."""
    split = chosen_split(system, split)
    if not np.allclose(Cost.of(system).fluctuation(split.momentum), split.fluctuation):
        raise ValueError("split belongs to another system; take one from splits(system)")
    return split


class _Search:
    def __init__(self, system: System, count: int, window: float) -> None:
        self.window = window  # of the action above the least
        self.grid, self.cost, self.count = system.grid, Cost.of(system), count
        self.network = network_of(self.grid)
        rest = self.grid.operating_point()
        self.stiffness = self.network.stiffness(rest)
        # The linear response that takes each line to ±π/2. It is exact for a line that is a cut.
        slack = np.pi / 2 - np.outer(self.network.across(rest), [1, -1])
        self.needed = np.tan(slack.clip(1e-9, 3.0) / 2)
        self.found: dict[bytes, Split] = {}
        self.tried: set[tuple[int, int]] = set()

    def ranked(self) -> list[Split]:
        best = sorted(self.found.values(), key=lambda split: split.action)[: self.count]
        return [split for split in best if split.action <= best[0].action + self.window]

    def run(self, sigma: Floats) -> None:
        for line, side in self._candidates(sigma):
            self.tried.add((line, side))
            known = [split.angle for split in self.found.values()]
            if fold := find_fold(self.grid, self.cost, line, 1 - 2 * side, known):
                split = self._split(fold)
                twin = self.found.get(key := split.exporting.tobytes())
                self.found[key] = twin if twin and twin.action <= split.action else split

    def _bound(self) -> float:
        """The estimate beyond which a line no longer matters."""
        if not (ranked := self.ranked()):
            return np.inf
        if len(self.tried) >= _SPARE_SEARCHES + 2 * max(len(ranked), min(self.count, 20)):
            return _SAFETY * ranked[0].action
        full = len(ranked) == self.count
        return _SAFETY * (ranked[-1].action if full else ranked[0].action + self.window)

    def _candidates(self, sigma: Floats) -> Iterator[tuple[int, int]]:
        """Lines and directions by their linear estimate, which is refined only when it is due."""
        variance = self._variances(sigma)
        lines = np.flatnonzero(variance > 1e-18 * variance.max())
        rough = self.needed[lines] ** 2 / variance[lines, None] / self.cost.correlation_time
        queue = [
            (rough[k, side], False, int(lines[k]), side) for k, side in np.ndindex(rough.shape)
        ]
        heapq.heapify(queue)
        while queue and queue[0][0] < self._bound():
            _, refined, line, side = heapq.heappop(queue)
            if (line, side) in self.tried:
                continue
            if refined:
                yield line, side
                continue
            mode, stiffness = opening(self.grid, self.stiffness, line)
            target = stiffness * self.needed[line, side]
            momentum = self.cost.cheapest((1 - 2 * side) * mode, target)
            if momentum is not None:
                heapq.heappush(queue, (self.cost.actions(momentum).sum(), True, line, side))

    def _variances(self, sigma: Floats) -> Floats:
        """Σ (σ_i ∂θ/∂p_i)² for the angle θ across each line; estimated if the nodes are many."""
        noisy = np.flatnonzero(sigma)
        patterns = np.zeros((len(sigma), min(len(noisy), _PROBES)))
        if len(noisy) <= _PROBES:
            patterns[noisy] = np.diag(sigma[noisy])
        else:
            signs = np.random.default_rng(0).choice([-1, 1], (len(noisy), _PROBES))
            patterns[noisy] = sigma[noisy, None] * signs / np.sqrt(_PROBES)
        response = self.network.across(self.stiffness.solve(injected(self.grid, patterns)))
        return np.sum(response**2, axis=1)

    def _split(self, fold: Fold) -> Split:
        grid, network = self.grid, self.network
        inside = self._area(fold)
        cut = network.cut(inside)
        capacity, flow = network.capacity[cut].sum(), grid.power[inside].sum()
        action = self.cost.actions(fold.momentum).sum()
        summary = (
            f"Split of node{'s' * int(inside.sum() > 1)} "
            f"{check.listing(grid.labels[node] for node in np.flatnonzero(inside))} across "
            f"{check.listing(line_names(grid.labels, network.ends[cut]))}: "
            f"{flow:.4g} of {capacity:.4g} p.u. used, action {action:.4g}"
        )
        return Split(
            exporting=np.flatnonzero(inside),
            lines=network.ends[cut],
            capacity=float(capacity),
            flow=float(flow),
            fluctuation=self.cost.fluctuation(fold.momentum),
            momentum=fold.momentum,
            action=float(action),
            angle=fold.angle,
            mode=fold.mode,
            _summary=summary,
        )

    def _area(self, fold: Fold) -> np.ndarray:
        """Of the mode's level sets that cut its leading line, the one with least capacity left."""
        network = self.network
        rank = np.unique(-fold.mode.round(7), return_inverse=True)[1]
        first, last = np.sort(rank[network.ends], axis=1).T
        forward = np.sign(network.across(fold.mode))
        left = network.capacity * (1 - forward * np.sin(network.across(fold.angle)))
        spare = np.cumsum(np.bincount(first, left, len(rank)) - np.bincount(last, left, len(rank)))
        return rank <= first[fold.line] + np.argmin(spare[first[fold.line] : last[fold.line]])


def _widened(cost: Cost, action: float) -> Floats:
    """The σ of a Gaussian noise that reaches as far as each node's own, for this action."""
    gaussian = np.sqrt(action / cost.correlation_time) * 2 / np.where(cost.sigma > 0, cost.sigma, 1)
    reach = np.zeros_like(gaussian)
    for sign in (1, -1):
        low, high = np.zeros_like(gaussian), gaussian
        for _ in range(20):
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                beyond = cost.actions(sign * middle) > action
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        reach = np.maximum(reach, np.abs(cost.fluctuation(sign * low)))
    return np.maximum(cost.sigma, reach / np.sqrt(action * cost.correlation_time))
