"""Linear least squares within bounds: the estimate, and its intervals."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from twin.arrays import Floats, Ints

_SWAPS = 12


def bounded_ridge(matrix: Floats, target: Floats, ridge: float, centre: Floats, low: Floats, high: Floats) -> Floats:
    """The `x` between `low` and `high` that minimises `|matrix @ x - target|^2 + ridge * |x - centre|^2`.

    Each round fixes every variable that has left its bounds and frees every one that would move back inside.
    That can cycle, so after some rounds variables are only fixed, and the answer is then near the minimum.
    The work grows with the smaller side of `matrix`.
    """
    gram = matrix.T @ matrix if matrix.shape[1] <= matrix.shape[0] else None
    at_low, at_high = (low >= 0) & (high > low), high <= 0  # a step starts on the bounds that the last one reached
    x = centre
    for swaps in range(_SWAPS + len(centre) + 1):
        free = ~(at_low | at_high)
        x = np.where(at_low, low, np.where(at_high, high, centre))
        part, rest = matrix[:, free], target - matrix @ x
        if gram is not None and free.any():
            x[free] += _solve_ridge(gram[np.ix_(free, free)], ridge, part.T @ rest)
        elif free.any():
            x[free] += part.T @ _solve_ridge(part @ part.T, ridge, rest)
        rising = matrix.T @ (matrix @ x - target) + ridge * (x - centre)
        freed = ((at_low & (rising < 0)) | (at_high & (rising > 0))) & (swaps < _SWAPS)
        below, above = free & (x < low), free & (x > high)
        if not (freed | below | above).any():
            break
        at_low, at_high = (at_low & ~freed) | below, (at_high & ~freed) | above
    return np.clip(x, low, high)


def bounded_intervals(correlation: Floats, room_below: Floats, room_above: Floats, beyond: Floats) -> Floats:
    """How far each variable can fall and rise, (2, variables).

    Everything is in units of the half-width of the variable's interval without bounds. `beyond` is the step to the
    unbounded optimum. An interval's end is the furthest that a variable can go, with the others free within their
    bounds, before the quadratic cost has risen by one. Pulling on the variable moves the best point along a path of
    straight pieces, which bends wherever a variable reaches a bound or leaves one.
    """
    count = len(beyond)
    side = np.where(room_above <= 0, 1.0, np.where(room_below <= 0, -1.0, 0.0))
    push = np.zeros(count)
    held = np.flatnonzero(side)
    push[held] = np.maximum(side[held] * _solve_held(correlation, held, beyond[held]), 0.0)
    reach = np.ones((2, count))
    for row, sign in enumerate((-1.0, 1.0)):
        moved = sign * correlation
        for place in np.flatnonzero(push.any() | ((moved > room_above) | (-moved > room_below)).any(axis=1)).tolist():
            reach[row, place] = abs(_follow(correlation, place, sign, (room_below, room_above), side, push))
    return reach


def _follow(
    correlation: Floats, place: int, sign: float, room: tuple[Floats, Floats], side: Floats, push: Floats
) -> float:
    """Where one variable ends. `side` is the bound that each variable is at, and `push` how hard it presses on it."""
    if side[place] == sign:
        return 0.0
    free_way, (below, above) = sign * correlation[place], room
    side, push, point, pull, budget = side.copy(), push.copy(), np.zeros(len(side)), 0.0, 1.0
    for _ in range(4 * len(side) + 4):
        held = np.flatnonzero(side)
        reaction = _solve_held(correlation, held, free_way[held])
        way = free_way - correlation[:, held] @ reaction
        give = max(sign * way[place], 1e-15)
        pressing = side[held] * reaction
        with np.errstate(divide="ignore", invalid="ignore"):
            until = np.where(np.abs(way) > 1e-12, (np.where(way > 0, above, -below) - point) / way, np.inf)
            until[held] = np.where(pressing < -1e-12, -push[held] / pressing, np.inf)
        first = int(np.argmin(until))
        more, spent = max(until[first], 0.0), np.sqrt(pull**2 + budget / give) - pull
        point += min(more, spent) * way
        if spent <= more or (first == place and not side[place]):
            break
        budget -= give * more * (2 * pull + more)
        pull, push[held] = pull + more, push[held] + more * pressing
        side[first], push[first] = 0.0 if side[first] else np.sign(way[first]), 0.0
    return point[place]


def _solve_held(correlation: Floats, held: Ints, right: Floats) -> Floats:
    if not len(held):
        return right
    return np.asarray(np.linalg.solve(correlation[held][:, held] + 1e-12 * np.eye(len(held)), right), dtype=float)


def _solve_ridge(gram: Floats, ridge: float, right: Floats) -> Floats:
    diagonal = np.diag_indices(len(gram))
    gram[diagonal] += ridge + 1e-13 * gram[diagonal]  # keeps round-off from making it indefinite
    return cho_solve(cho_factor(gram, check_finite=False), right, check_finite=False)
