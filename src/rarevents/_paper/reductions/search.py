"""The search for the likeliest failure modes: which lines are worth following, and in what order.

Linear response gives each line a quick estimate of its action, for both directions of its flow. The
lines are followed to their fold or limit in the order of that estimate, until it shows that the
others cannot matter.
"""

import heapq
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from rarevents._base import checks as check
from rarevents._base.checks import Floats, Ints
from rarevents._base.time_limit import checkpoint
from rarevents._paper.model.grid import Grid, line_names
from rarevents._paper.model.system import System, limits
from rarevents._trips.relay import reading_rate_function

from .action import RateFunction
from .folds import ACTION_RANGE, Failure, NoFoldError, fold_from_line, trip_of_line
from .sensitivity import Sensitivity, spare

TOO_RARE = 300.0  # the action beyond which no sampler can check a theory
_LEFT_OUT = 0.003  # the share of the rate that all unlisted failure modes may have together
_SAFETY = 4.0  # a line is followed if its linear estimate is within this factor of mattering
_SAFETY_OF_TRIPS = 1.6  # up to a limit the flow is nearly linear in p, so less is needed
_SPARE_SEARCHES = 25  # for the later ranks; the search for the first has no limit
_MOST_RANKS = 20  # that earn two further searches each before they are found
_NO_NOISE = 1e-18  # of the largest variance across a line: rounding, and no response

_Kinds = Literal["trips", "splits"] | None  # None is both


def likeliest_failures(
    system: System,
    count: int | None = None,
    action_range: float = ACTION_RANGE,
    only: _Kinds = None,
) -> tuple[list[Failure], list[str]]:
    """The failure modes within `action_range` of the least action, and the doubts about that list.

    Several folds can cut off the same area, with different lines in the lead, and all add to the
    rate. With `count`, the list has the likeliest fold of so many areas instead, whatever their
    actions. With `trip_at` it has trips and splits, unless `only` asks for one kind.
    """
    check.instance("system", system, System)
    if count:
        action_range = np.inf
    if system.relay_time and not only:
        # The grid can fold while a relay still waits, so every line is followed to both.
        tripping = _run_search(system, count, action_range, "trips")
        searches = [
            tripping,
            _run_search(system, count, action_range, "splits", tripping.least),
        ]
    else:
        searches = [_run_search(system, count, action_range, only)]
    least = min(search.least for search in searches)
    doubts = _failed_searches(system, searches, least)
    found = [point for search in searches for point in search.with_twins()]
    if found:
        found.sort(key=lambda point: point.action)
        action_range = max(search.action_range for search in searches)
        return [point for point in found if point.action <= least + action_range], doubts
    if doubts:
        raise RuntimeError(f"{doubts[0]}. No other line leads to one; use sample")
    what = "the limit of no rated line" if only == "trips" else "no fold of this grid"
    raise ValueError(f"the noise reaches {what}: no line that it loads can fail")


def _failed_searches(system: System, searches: list["_Search"], least: float) -> list[str]:
    """A doubt for each reason why lines that may matter beside this action led to no fold."""
    lines: dict[str, list[Ints]] = {}
    for search in searches:
        for line, error in search.failed.items():
            if error.matters(least):
                lines.setdefault(str(error), []).append(search.network.ends[line])
    doubts = []
    for reason, ends in lines.items():
        names = check.listing(line_names(system.grid.labels, np.array(ends)))
        doubts.append(f"the search for a fold failed from line {names}: {reason}")
    return doubts


def folds_within(system: System, action: float) -> bool:
    """Whether the grid can fold at less than this action, or a search leaves that open."""
    search = _run_search(system, None, 0.0, "splits", action)
    return search.least < action or any(each.action < action for each in search.failed.values())


def _run_search(
    system: System,
    count: int | None,
    action_range: float,
    only: _Kinds,
    rival: float = np.inf,
) -> "_Search":
    """A finished search. It passes over what cannot compete with the action `rival`."""
    search = _Search(system, count, action_range, only, rival)
    search.run(system.sigma)
    last = search.ranked()[-1].action if search.found else rival
    if last < np.inf and not search.rate_function.gaussian:
        # Jumps reach further than their variance tells, so rank the lines again with that reach.
        search.run(equivalent_sigma(search.rate_function, last + ACTION_RANGE))
    return search


class _Search:
    """The failure modes found so far. A line's `side` is 0 if its angle grows, and else 1."""

    def __init__(
        self, system: System, count: int | None, action_range: float, only: _Kinds, rival: float
    ) -> None:
        self.grid = system.grid
        self.count = count
        self.action_range = action_range
        self.only = only
        self.rival = rival
        self.rate_function = (
            reading_rate_function(system) if only == "trips" else RateFunction.of(system)
        )
        self.network = self.grid._network
        self.sensitivity = Sensitivity(self.grid)
        self.limit = np.full(len(self.network.ends), np.pi) if only == "splits" else limits(system)
        self.rated = self.limit < np.pi
        self.needed = spare(self.grid, self.limit)
        # The estimate of a rated line is multiplied by this. A comparison that allows for _SAFETY
        # then allows only _SAFETY_OF_TRIPS for that line.
        self.penalty = np.where(self.rated, _SAFETY / _SAFETY_OF_TRIPS, 1)
        self.known: list[Floats] = []  # the mode of each fold, across the lines
        self.failed: dict[int, NoFoldError] = {}
        self.found: dict[bytes, Failure] = {}
        self.twins: dict[bytes, list[Failure]] = {}  # further trips, by the p that they share
        self.tried: set[tuple[int, int]] = set()

    @property
    def least(self) -> float:
        return min((point.action for point in self.found.values()), default=np.inf)

    def ranked(self) -> list[Failure]:
        best = sorted(self.found.values(), key=lambda point: point.action)[: self.count]
        return [point for point in best if point.action <= best[0].action + self.action_range]

    def with_twins(self) -> list[Failure]:
        ranked = self.ranked()
        twins = (self.twins.get(point.fluctuation.tobytes(), []) for point in ranked)
        return ranked + [twin for group in twins for twin in group]

    def run(self, sigma: Floats) -> None:
        for line, side, estimate in self._candidates(sigma):
            checkpoint()
            self.tried.add((line, side))
            try:
                point = self._follow(line, 1 - 2 * side)
            except NoFoldError as error:
                self._note_error(line, error, estimate)
                continue
            if point is None:
                continue
            if point.trip:
                self._add_trip(point, key=b"%d %d" % (line, side))
            else:
                self._add_fold(point)

    def _note_error(self, line: int, error: NoFoldError, estimate: float) -> None:
        if self.rated[line]:
            # The usual cause is that the grid folds before this line trips. The error then matters
            # only if the line's own estimate is below the least action: see `NoFoldError.matters`.
            error.action = 2 * estimate / self.penalty[line] + ACTION_RANGE
        if line not in self.failed or error.action <= self.failed[line].action:
            self.failed[line] = error

    def _add_trip(self, trip: Failure, key: bytes) -> None:
        """Lines in series may reach their limits at the same p. The later ones are twins."""
        known = [each.fluctuation for each in self.found.values()]
        table = np.reshape(known, (-1, len(trip.fluctuation)))
        alike = np.isclose(trip.fluctuation, table, rtol=1e-5, atol=1e-9).all(axis=1)
        if alike.any():
            first = known[alike.argmax()]
            self.twins.setdefault(first.tobytes(), []).append(trip._replace(twin=True))
        else:
            self.found[key] = trip

    def _add_fold(self, point: Failure) -> None:
        """If a count is asked for, each area keeps only its likeliest fold."""
        self.known.append(self.network.across(point.mode))
        identity = exporting_area(self.grid, point) if self.count else point.mode
        earlier = self.found.get(identity.tobytes())
        if earlier is None or point.action < earlier.action:
            self.found[identity.tobytes()] = point

    def _follow(self, line: int, sign: int) -> Failure | None:
        if self.rated[line]:
            return trip_of_line(self.grid, self.rate_function, line, sign * self.limit[line])
        return fold_from_line(self.grid, self.rate_function, line, sign, self.known)

    def _bound(self) -> float:
        """The estimate beyond which a line no longer matters."""
        ranked = self.ranked()
        if not ranked:
            return np.inf
        ranks = max(len(ranked), min(self.count or _MOST_RANKS, _MOST_RANKS))
        if len(self.tried) >= _SPARE_SEARCHES + 2 * ranks:
            return _SAFETY * ranked[0].action
        if len(ranked) == self.count:
            return _SAFETY * ranked[-1].action
        return _SAFETY * (ranked[0].action + self.action_range)

    def _candidates(self, sigma: Floats) -> Iterator[tuple[int, int, float]]:
        """Lines and directions by their linear estimate, which is refined only when it is due."""
        variance = self.sensitivity.variance(sigma)
        wanted = variance > _NO_NOISE * variance.max()
        if self.only == "trips":
            wanted &= self.rated
        lines = np.flatnonzero(wanted)
        variance = variance / self.penalty
        rough = (
            self.needed[lines] ** 2 / variance[lines, None] / (2 * self.rate_function.unit_variance)
        )
        queue: list[tuple[Any, bool, int, int]] = [
            (rough[k, side], False, int(lines[k]), side) for k, side in np.ndindex(rough.shape)
        ]
        heapq.heapify(queue)
        if self.action_range >= ACTION_RANGE and len(queue):
            self._widen_range(rough / self.penalty[lines, None])
        while queue and queue[0][0] < min(
            self._bound(), _SAFETY * (self.rival + self.action_range)
        ):
            estimate, refined, line, side = heapq.heappop(queue)
            if (line, side) in self.tried:
                continue
            if refined:
                yield line, side, estimate
                continue
            mode, stiffness = self.sensitivity.mode(line)
            target = stiffness * self.needed[line, side]
            momentum = self.rate_function.likeliest_momentum((1 - 2 * side) * mode, target)
            if momentum is not None:
                estimate = self.penalty[line] * self.rate_function.actions(momentum).sum()
                heapq.heappush(queue, (estimate, True, line, side))

    def _widen_range(self, estimates: Floats) -> None:
        """Until the failure modes beyond it are negligible together, however many they are."""
        excess = np.sort(estimates.ravel()) - estimates.min()
        rest = np.cumsum(np.exp(-excess[::-1]))[::-1]
        needed = excess[rest > _LEFT_OUT * rest[0]].max()
        if needed > self.action_range - 1:  # these estimates are rough
            self.action_range = needed + 1


def exporting_area(grid: Grid, point: Failure) -> np.ndarray:
    """Of the mode's level sets that cut its leading line, the one that is fullest at the fold.

    By share, since the cut round a bus that only passes power on has little capacity, but no load.
    """
    network = grid._network
    rank = np.unique(-point.mode.round(7), return_inverse=True)[1]
    first, last = np.sort(rank[network.ends], axis=1).T
    forward = np.sign(network.across(point.mode)) * np.sin(network.across(point.angle))
    cuts = slice(first[point.line], last[point.line])

    def over_each_cut(values: Floats) -> Floats:
        entering = np.bincount(first, values, len(rank))
        leaving = np.bincount(last, values, len(rank))
        return np.cumsum(entering - leaving)[cuts]

    flow = over_each_cut(network.capacity * forward)
    capacity = over_each_cut(network.capacity)
    return rank <= cuts.start + np.argmax(flow / capacity)


def equivalent_sigma(rate_function: RateFunction, action: float) -> Floats:
    """The σ of a Gaussian noise that reaches as far as each node's own, for this action."""
    spread = 2 * rate_function.unit_variance
    gaussian = (
        np.sqrt(action / spread) * 2 / np.where(rate_function.sigma > 0, rate_function.sigma, 1)
    )
    reach = np.zeros_like(gaussian)
    for sign in (1, -1):
        low, high = np.zeros_like(gaussian), gaussian
        for _ in range(20):  # bisection, for the momentum that has this action
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                beyond = rate_function.actions(sign * middle) > action
            low = np.where(beyond, low, middle)
            high = np.where(beyond, middle, high)
        reach = np.maximum(reach, np.abs(rate_function.fluctuation(sign * low)))
    return np.maximum(rate_function.sigma, reach / np.sqrt(action * spread))
