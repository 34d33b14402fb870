"""The edge of the allowed parameters, as planes along which a search can slide.

A model tells only whether it allows a θ, and a limit may tie several parameters, as amplitude ≤ mean rate
does. So a limit is measured when a step first crosses it: a point of it by bisection, and its tilt by one
more for each parameter that it ties. A curved limit gets a new tangent plane wherever the old one fails.
"""

from dataclasses import dataclass

import numpy as np

from .._support import Floats
from ..exact.passes import chain_until
from .differences import NOT_ALLOWED
from .parameters import Unknowns

# Distances, in units of each parameter's size.
_INSIDE = 0.02  # a limit is sought from so far within the others, so that it is met alone and not at a corner
_TILT, _SHARP = 1e-4, 1e-10  # a tilt is measured over the first to within the second, so it is good to 1e-6
_MARGIN = 3e-6  # a plane lies so far inside its limit, which leaves room for that error
_TOUCHING = 1e-5  # a few margins: a point so near to a plane is on it


@dataclass(frozen=True, eq=False)
class Wall:
    """A plane through θ = `place`, whose `normal` points to the side that is not allowed."""

    place: Floats
    normal: Floats

    def excess(self, theta: Floats) -> float:
        return float(self.normal @ (theta - self.place))


class KnownLimits:
    """The walls that are known so far, beginning with the bounds. `ends` has each experiment's last time."""

    def __init__(self, unknowns: Unknowns, ends: list[float]) -> None:
        self._unknowns, self._ends = unknowns, ends
        axes = np.eye(len(unknowns.start))
        bounds = zip([*unknowns.low, *unknowns.high], [*-axes, *axes], strict=True)
        self.walls = [Wall(bound * np.abs(normal), normal) for bound, normal in bounds if np.isfinite(bound)]

    def refusal(self, theta: Floats, *, bounded: bool = False) -> str:
        """Why the model does not allow θ, if it does not. This solves nothing."""
        try:
            settings = self._unknowns.settings(self._unknowns.bounded(theta) if bounded else theta)
            for setting, end in zip(settings, self._ends, strict=True):
                chain_until(*setting, end)
        except NOT_ALLOWED as error:
            return str(error)
        return ""

    def touched(self, theta: Floats, sizes: Floats) -> dict[Wall, str]:
        """The walls at θ, and the reason for each. One from which its limit has curved away is forgotten."""
        reasons = {}
        for wall in list(self.walls):
            length = np.linalg.norm(wall.normal * sizes)
            distance = -wall.excess(theta) / length
            if distance < _TOUCHING:
                beyond = theta + (distance + 1.5 * _MARGIN) * wall.normal * sizes**2 / length
                if reason := self.refusal(beyond, bounded=True):
                    reasons[wall] = reason
                else:
                    self.walls.remove(wall)
        return reasons

    def measure(self, theta: Floats, refused: Floats, sizes: Floats, free: list[int]) -> Wall | None:
        """The limit between θ and a point that the parameters `free` could not reach.

        It is None if the model allows that point, and only the solver refused it.
        """
        if not self.refusal(refused):
            return None
        axes = np.diag(sizes)
        around = theta + _INSIDE * np.vstack([axes[free], -axes[free]])
        inside = np.mean([theta, *(x for x in around if not self.refusal(x, bounded=True))], axis=0)
        # The most usual limit is a parameter's 0, which a search should reach exactly.
        for i in np.flatnonzero(inside * refused < 0):
            zero = np.where(axes[i], 0, inside + (refused - inside) * inside[i] / (inside[i] - refused[i]))
            wall = Wall(zero, np.sign(refused[i] * axes[i]))
            if not self.refusal(zero) and self.refusal(zero + _SHARP * sizes * wall.normal):
                self.walls.append(wall)
                return wall
        place = self._edge(inside, refused, sizes)
        sides = [bool(self.refusal(place + x)) - bool(self.refusal(place - x)) for x in _TILT * axes]
        if not any(sides):
            return None
        first, *tied = np.flatnonzero(sides)
        outward, normal = _TILT * axes * sides, sides / sizes
        for j in tied:
            along = self._edge(place - outward[j], place + outward[first], sizes) - place
            normal[j] = -normal[first] * along[first] / along[j]
        inward = -normal * sizes**2 / np.linalg.norm(normal * sizes)
        self.walls.append(Wall(place + _MARGIN * inward, normal))
        return self.walls[-1]

    def _edge(self, allowed: Floats, refused: Floats, sizes: Floats) -> Floats:
        """The last allowed point on the way from the one to the other."""
        while not np.allclose(allowed, refused, rtol=1e-14, atol=_SHARP * sizes):
            middle = (allowed + refused) / 2
            allowed, refused = (allowed, middle) if self.refusal(middle) else (middle, refused)
        return allowed
