"""The search for the likeliest failure modes: which lines are worth following, and in what order.

Each line can fail in two directions, and following one to its end (`folds`) is costly. But linear
response gives a quick estimate of the action. The true action is taken to be at least a fixed share
of that, the line's *floor*. The lines are followed in the order of their floors, until the next
floor is too high to matter beside the failures that have been found.

The shares are empirical. The book's appendix on accuracy checks the result on random meshes,
against a search that takes no such short cut.
"""

import heapq
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, check, checkpoint
from rarevents._paper.model import Grid, line_names

from .action import RateFunction, equivalent_sigma
from .failure import ACTION_RANGE, Failure, exporting_area
from .folds import NoFoldError, fold_from_line, trip_of_line
from .sensitivity import Sensitivity, spare

_Start = tuple[int, int]  # a line, and the sign of the change of its angle


class Search:
    """Finds the failure modes within `action_range` of the least action, when it is made.

    A line is followed to the angle `limit`, or to a fold where that is π. Only the `wanted` lines
    are, and none that cannot compete with the action `rival` of a failure that is known already.
    Only the search for the likeliest is complete; that for the others has a budget.

    Several folds can cut off the same area, with different lines in the lead, and all add to the
    rate. With `count`, it finds the likeliest fold of so many areas instead, at any action.
    """

    def __init__(
        self,
        grid: Grid,
        rate_function: RateFunction,
        limit: Floats | float = np.pi,
        wanted: np.ndarray | bool = True,
        count: int | None = None,
        action_range: float = ACTION_RANGE,
        rival: float = np.inf,
    ) -> None:
        self.grid = grid
        self.rate_function = rate_function
        self.limit = np.broadcast_to(limit, len(grid.lines))
        self.count = count
        self.action_range = np.inf if count else action_range
        self.rival = rival
        # None: the line leads to nothing new. An error: the iteration has not converged.
        self.outcomes: dict[_Start, Failure | NoFoldError | None] = {}
        self._found: dict[Hashable, Failure] = {}  # by their start, or with `count` by their area
        self._twins: dict[Hashable, list[Failure]] = {}  # of each of those
        self._known_modes: list[Floats] = []  # of all folds, across the lines

        self._follow_lines(wanted, rate_function.sigma)
        last = self._found[self._ranked()[-1]].action if self._found else rival
        if last < np.inf and not rate_function.gaussian:
            # Jumps reach further than their variance tells, so rank the lines again by that reach.
            self._follow_lines(wanted, equivalent_sigma(rate_function, last + ACTION_RANGE))

    @property
    def least_action(self) -> float:
        return min((failure.action for failure in self._found.values()), default=np.inf)

    def failures(self) -> list[Failure]:
        """The likeliest first, and then their twins."""
        keys = self._ranked()
        twins = [twin for key in keys for twin in self._twins.get(key, [])]
        return [self._found[key] for key in keys] + twins

    def unresolved(self, least: float) -> Iterator[tuple[int, NoFoldError]]:
        """The lines that did not converge, and may matter beside a failure of this action."""
        for (line, _), error in self.outcomes.items():
            if not isinstance(error, NoFoldError):
                continue
            # A line that misses its limit does so mostly because the grid folds first.
            matters = error.action < least if self.limit[line] < np.pi else error.matters(least)
            if matters:
                yield line, error

    def _ranked(self) -> list[Hashable]:
        """The keys of the failures that were asked for, the likeliest first."""
        keys = sorted(self._found, key=lambda key: self._found[key].action)[: self.count]
        highest = self.least_action + self.action_range
        return [key for key in keys if self._found[key].action <= highest]

    def _follow_lines(self, wanted: np.ndarray | bool, sigma: Floats) -> None:
        for start, estimate in self._candidates(wanted, sigma):
            checkpoint()
            try:
                self.outcomes[start] = self._follow(start)
            except NoFoldError as error:
                if self.limit[start[0]] < np.pi:  # the iteration knows no action of its own
                    error.action = estimate
                self.outcomes[start] = error

    def _follow(self, start: _Start) -> Failure | None:
        line, sign = start
        if self.limit[line] < np.pi:
            failure = trip_of_line(self.grid, self.rate_function, line, sign * self.limit[line])
            if failure:
                self._add_trip(start, failure)
        else:
            failure = fold_from_line(self.grid, self.rate_function, line, sign, self._known_modes)
            if failure:
                self._add_fold(start, failure)
        return failure

    def _add_trip(self, start: _Start, trip: Failure) -> None:
        """Lines in series may reach their limits at the same p. The later ones are twins."""
        known = [failure.fluctuation for failure in self._found.values()]
        table = np.reshape(known, (-1, len(trip.fluctuation)))
        alike = np.isclose(trip.fluctuation, table, rtol=1e-5, atol=1e-9).all(axis=1)
        if alike.any():
            first = list(self._found)[alike.argmax()]
            self._twins.setdefault(first, []).append(trip._replace(twin=True))
        else:
            self._found[start] = trip

    def _add_fold(self, start: _Start, fold: Failure) -> None:
        self._known_modes.append(self.grid._network.across(fold.mode))
        key: Hashable = start
        if self.count:
            key = frozenset(np.flatnonzero(exporting_area(self.grid, fold)).tolist())
        if key not in self._found or fold.action < self._found[key].action:
            self._found[key] = fold

    def _highest_floor(self) -> float:
        """The floor from which a line no longer matters."""
        actions = [self._found[key].action for key in self._ranked()]
        if not actions:
            return np.inf
        # The budget is 25 starts, and two for each failure that is expected: as many as have been
        # found or asked for, or else 20. After that, only a rival of the likeliest is followed.
        ranks = max(len(actions), min(self.count or 20, 20))
        if len(self.outcomes) >= 25 + 2 * ranks:
            return actions[0]
        if len(actions) == self.count:
            return actions[-1]
        return actions[0] + self.action_range

    def _candidates(
        self, wanted: np.ndarray | bool, sigma: Floats
    ) -> Iterator[tuple[_Start, float]]:
        """The starts that still matter and their linear estimates, by rising floor.

        All get a rough estimate at once, from the variance of a Gaussian noise of strength `sigma`.
        It is replaced by that of the true noise only when its turn comes.
        """
        sensitivity = Sensitivity(self.grid)
        distance = spare(self.grid, self.limit)
        variance = sensitivity.variance(sigma)
        feels_noise = variance > 1e-18 * variance.max()  # less is rounding
        lines = np.flatnonzero(feels_noise & wanted)
        rough = (
            distance[lines] ** 2 / variance[lines, None] / (2 * self.rate_function.unit_variance)
        )
        if self.action_range >= ACTION_RANGE and len(lines):
            self.action_range = max(self.action_range, _range_needed(rough))

        # Up to a limit the flow is nearly linear in p, so its estimate is safer than a fold's.
        floor_share = np.where(self.limit < np.pi, 1 / 1.6, 1 / 4)
        floors = floor_share[lines, None] * rough
        queue = [
            (floors[k, side], False, int(lines[k]), side) for k, side in np.ndindex(rough.shape)
        ]
        heapq.heapify(queue)
        while queue and queue[0][0] < min(self._highest_floor(), self.rival + self.action_range):
            floor, is_refined, line, side = heapq.heappop(queue)
            sign = -1 if side else 1
            if (line, sign) in self.outcomes:
                continue
            if is_refined:
                yield (line, sign), floor / floor_share[line]
                continue
            mode, stiffness = sensitivity.mode(line)
            action = self.rate_function.least_action(sign * mode, stiffness * distance[line, side])
            heapq.heappush(queue, (floor_share[line] * action, True, line, side))


def _range_needed(estimates: Floats) -> float:
    """The range of actions beyond which all failure modes together have 0.3 % of the rate."""
    excess = np.sort(estimates.ravel()) - estimates.min()
    rate_from_here_on = np.cumsum(np.exp(-excess[::-1]))[::-1]
    matters = rate_from_here_on > 0.003 * rate_from_here_on[0]
    return excess[matters].max() + 1  # 1 more, since these estimates are rough


class Findings(NamedTuple):
    """What one search or several have found together."""

    failures: list[Failure]  # the likeliest first; none if no line can fail
    doubts: list[str]  # about lines that led nowhere, but may matter

    @classmethod
    def of(cls, *searches: Search) -> "Findings":
        least = min(search.least_action for search in searches)
        highest = least + max(search.action_range for search in searches)
        found = [
            each for search in searches for each in search.failures() if each.action <= highest
        ]

        grid = searches[0].grid
        lines: dict[str, list[int]] = {}  # by the reason
        for search in searches:
            for line, error in search.unresolved(least):
                lines.setdefault(str(error), []).append(line)
        doubts = []
        for reason, failed in lines.items():
            names = line_names(grid.labels, grid.lines[list(dict.fromkeys(failed))])
            doubts.append(
                f"the search for a fold failed from line {check.listing(names)}: {reason}"
            )
        return cls(sorted(found, key=lambda failure: failure.action), doubts)

    def required(self, what: str = "no fold of this grid") -> list[Failure]:
        """The failures, for a caller that cannot go on without one."""
        if self.failures:
            return self.failures
        if self.doubts:
            raise RuntimeError(f"{self.doubts[0]}. No other line leads to one; use sample")
        raise ValueError(f"the noise reaches {what}: no line that it loads can fail")
