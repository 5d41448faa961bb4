"""Coordinates and steps inside a convex region."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._lowder.geometry.convex.active_set import Polytope
from lovomodel._lowder.geometry.convex.hull import hidden_normals, make_frame
from lovomodel._lowder.geometry.convex.probe import Probe
from lovomodel._lowder.geometry.convex.programs import solve_in_cones
from lovomodel._lowder.geometry.convex.splitting import Splitting
from lovomodel._lowder.geometry.convex.subproblem import ScaledQuadratic, Subproblem
from lovomodel._lowder.geometry.programs import Program, Rows, Solution, solve_in_polytope
from lovomodel._lowder.geometry.subproblems import ball_step
from lovomodel._sets.block import Block
from lovomodel._sets.cones import Cone
from lovomodel._sets.interruption import checkpoint
from lovomodel._sets.local import localise, within_reach
from lovomodel._sets.matrices import Matrix, is_sparse, stack, to_dense
from lovomodel._sets.program import intersect, known_to_be_feasible
from lovomodel._sets.region import Region
from lovomodel._sets.shapes import BoxShape

# Where no other reason is given, these were set by hand, with the CX suite in view.

# Up to this dimension a conic solve takes a few milliseconds, and nothing less exact is tried.
_SMALL = 30
# The projected gradient is sought in a ball of so many units, which grows by the given factor for
# as long as the answer reaches this share of its radius.
_FIRST_RADIUS, _WIDENING, _AT_EDGE = 10.0, 1e3, 0.9
# A point beyond so many radii has left the ball.
_OUTSIDE_BALL = 1.001
# A point within this share of a step from a bound is off it by rounding alone.
_ON_BOUND = 2e-15


class ConvexCoordinates:
    """x/scale in an orthonormal basis of the affine hull, or in any other that `along` gives.

    Only directions that change x[support] have a coordinate. A step moves other variables where
    a set ties them to these, and leaves the rest exactly as they are.

    A hull that the sets do not state is probed over lengths of `hull_scale`, by default `scale`.
    That takes many projections, which all coordinates with the same `hull_scale` share.
    """

    def __init__(
        self,
        region: Region,
        scale: Array,
        start: Array,
        support: Indices | None,
        hull_scale: Array | None = None,
    ) -> None:
        seen = np.full(start.size, support is None)
        if support is not None:
            seen[support] = True
        self._region, self._scale = region, scale
        self._blocks = [block for block in region.blocks if seen[block.indices].any()]
        loose = seen & (region.lower < region.upper)
        for block in self._blocks:
            loose[block.indices] = False
        alone = np.flatnonzero(loose)
        self._moving = np.concatenate([alone, *(block.indices for block in self._blocks)])
        self._position = np.zeros(start.size, dtype=np.intp)
        self._position[self._moving] = np.arange(self._moving.size)

        box = BoxShape(alone.size, region.lower[alone], region.upper[alone])
        parts = [(block.program, self._position[block.indices]) for block in self._blocks]
        program = intersect(self._moving.size, [(box.program(), self._position[alone]), *parts])
        normals = self._normals(start, scale if hull_scale is None else hull_scale)[:, self._moving]
        self._frame = frame = make_frame(program, scale[self._moving], normals, seen[self._moving])
        self._cones = frame.constraints(program)
        self._coordinates = np.zeros((start.size, self.dimension))
        self._coordinates[self._moving] = frame.basis / scale[self._moving, None]
        self._is_cheap_to_test = all(block.is_explicit or block.oracles for block in self._blocks)
        self._sees_all = bool(seen[self._moving].all())

    @property
    def dimension(self) -> int:
        return int(self._frame.basis.shape[1])

    @property
    def moves(self) -> Array:
        moves = np.zeros(self._coordinates.shape[::-1])
        moves[:, self._moving] = self._frame.moves[: self._moving.size].T
        return moves

    def along(self, axes: Array) -> Self:
        twin, lengths = copy.copy(self), np.linalg.norm(axes, axis=1)
        twin._frame = replace(self._frame, moves=self._frame.moves @ axes.T)
        twin._coordinates = self._coordinates @ np.linalg.inv(axes / lengths[:, None]) / lengths
        twin._scale = np.minimum(self._scale, np.linalg.norm(twin.moves, axis=0))
        for cached in "_polytope", "_splitting":
            vars(twin).pop(cached, None)
        return twin

    def nearest(self, x: Array, offset: Array) -> Array:
        if not offset.any():
            return x.copy()
        radius = 2 * norm(offset)
        point = self._if_inside(x, offset, radius)
        if point is None:
            point = self._isotropic_step(x, -offset, 1.0, radius)
        return (
            self._conic_step(x, -offset, np.eye(offset.size), radius, offset)
            if point is None
            else point
        )

    def offset(self, difference: Array) -> Array:
        return difference @ self._coordinates

    def step(self, x: Array, gradient: Array, hessian: Array | None, radius: float) -> Array:
        if not self.dimension or radius <= 0:
            return x.copy()
        unconstrained = ball_step(gradient, hessian, radius)
        point = self._if_inside(x, unconstrained, radius)
        if point is None and hessian is None:
            point = self._isotropic_step(x, gradient, 0.0, radius)
        elif point is None and hessian is not None and self.dimension > _SMALL and self._polytope:
            d = self._polytope.step(x[self._moving], gradient, hessian, radius, unconstrained)
            point = self._reached(x, d, radius)
        return (
            self._conic_step(x, gradient, hessian, radius, unconstrained)
            if point is None
            else point
        )

    @property
    def is_polyhedral(self) -> bool:
        return self._polytope is not None

    def solve(self, x: Array, program: Program, radius: float) -> Solution | None:
        n = self.dimension
        if self._polytope:
            return solve_in_polytope(program, self._polytope.facets(x[self._moving]), radius)
        found = solve_in_polytope(program, Rows(np.zeros((0, n)), np.zeros(0), np.zeros(0)), radius)
        if found is None or self._if_inside(x, found.step, radius) is not None:
            return found
        _, directions, cones, probes = self._localised(x, radius * np.eye(n), radius, 1.0)
        unit, factors = program.normalised(radius)
        if (found := solve_in_cones(unit, cones, probes, directions.shape[1])) is None:
            return None
        return Solution(radius * found.step, found.weights, found.multipliers * factors)

    def stationarity(self, x: Array, gradient: Array) -> float:
        enough = 2 * norm(gradient)
        radius = min(enough, _FIRST_RADIUS)  # A ball far wider than the answer would cost digits.
        while True:
            length = norm(self.offset(self.step(x, gradient, np.eye(gradient.size), radius) - x))
            if length < _AT_EDGE * radius or not radius < enough:
                return length
            radius = min(enough, _WIDENING * radius)

    def _if_inside(self, x: Array, d: Array, radius: float) -> Array | None:
        checkpoint()
        if not self._is_cheap_to_test:
            return None
        trial = self._moved(x, self._frame.moves @ d)
        return self._settle(trial, radius, None) if self._region.contains(trial) else None

    def _isotropic_step(
        self, x: Array, gradient: Array, curvature: float, radius: float
    ) -> Array | None:
        """The step for a Hessian of `curvature`·I, as for sample points, if no solver is needed."""
        if not gradient.any():
            return x.copy()
        method = self._polytope or self._splitting
        d = method.isotropic_step(x[self._moving], gradient, curvature, radius) if method else None
        return self._reached(x, d, radius)

    def _reached(self, x: Array, d: Array | None, radius: float) -> Array | None:
        if d is None:
            return None
        return self._in_ball(
            x, self._settle(self._moved(x, self._frame.moves @ d), radius, None), radius
        )

    def _in_ball(self, x: Array, point: Array, radius: float) -> Array:
        length = norm(self.offset(point - x))
        if length > _OUTSIDE_BALL * radius:  # after a repair; the chord is inside the set
            return self._settle(x + (radius / length) * (point - x), radius, None)
        return point

    @cached_property
    def _polytope(self) -> Polytope | None:
        is_flat = all(cone.is_linear for cone in self._cones)
        is_explicit = all(b.is_explicit and not b.program.auxiliaries for b in self._blocks)
        if not (is_flat and is_explicit and self._cones) or self._frame.free.shape[1]:
            return None
        return Polytope(*self._cones, moves=self._frame.moves)

    @cached_property
    def _splitting(self) -> Splitting | None:
        is_closed = all(block.method == "closed form" for block in self._blocks)
        if self.dimension <= _SMALL or not (is_closed and self._sees_all):
            return None
        moving = self._moving
        blocks = [(block, self._position[block.indices]) for block in self._blocks]
        box = BoxShape(moving.size, self._region.lower[moving], self._region.upper[moving])
        return Splitting(box, blocks, self._frame.moves[: moving.size], self._coordinates[moving])

    def _conic_step(
        self, x: Array, gradient: Array, hessian: Array | None, radius: float, unconstrained: Array
    ) -> Array:
        model = ScaledQuadratic(gradient, hessian, radius)
        if model.is_flat:
            return x.copy()
        base, directions, cones, probes = self._localised(
            x, model.stretch, radius, model.widths.max()
        )
        subproblem = Subproblem(model, cones, probes, directions.shape[1])
        move = directions @ subproblem.solve(model.variables(unconstrained))
        point = self._settle(self._moved(x, move), radius, (base + move)[self._moving.size :])
        return self._in_ball(x, point, radius)

    def _localised(
        self, x: Array, stretch: Array, radius: float, width: float
    ) -> tuple[Array, Matrix, list[Cone], list[Probe]]:
        """The set as constraints on u, for the point `base + directions @ u`.

        The first entries of u give the offset `stretch @ u`, and the others move `width` radii.
        """
        frame, lifts = self._frame, [block.lift(x[block.indices]) for block in self._blocks]
        base = np.concatenate([x[self._moving], *lifts])
        free = radius * width * frame.free
        directions, near = stack([frame.moves @ stretch, free], axis=1), self._cones
        if not is_sparse(free):
            near = within_reach(near, base, radius * frame.moves, free)
        probes = [
            Probe(oracle, x[entries], to_dense(directions[self._position[entries]]))
            for block in self._blocks
            for oracle, entries in ((shape, block.indices[i]) for shape, i in block.oracles)
        ]
        return base, directions, localise(near, base, directions, feasible=True), probes

    def _moved(self, x: Array, move: Array) -> Array:
        point = x.copy()
        point[self._moving] += move[: self._moving.size]
        return point

    def _settle(self, point: Array, radius: float, auxiliaries: Array | None) -> Array:
        """Remove the rounding from a step: land on bounds exactly, and inside every set."""
        lower, upper, near = self._region.lower, self._region.upper, np.zeros(point.size)
        near[self._moving] = _ON_BOUND * min(radius, 1.0) * self._scale[self._moving]
        point = np.where(
            point <= lower + near, lower, np.where(point >= upper - near, upper, point)
        )
        for block in self._blocks:
            own = None
            if auxiliaries is not None:
                own, auxiliaries = np.split(auxiliaries, [block.program.auxiliaries])
            point[block.indices] = _inside(block, block.tidy(point[block.indices]), own)
        return point

    def _normals(self, start: Array, scale: Array) -> Array:
        rows = [np.empty((0, start.size))]
        for block in self._blocks:
            own = hidden_normals(block, start[block.indices], scale[block.indices])
            rows.append(np.zeros((len(own), start.size)))
            rows[-1][:, block.indices] = own
        return np.vstack(rows)


def _inside(block: Block, x: Array, auxiliaries: Array | None) -> Array:
    if block.method == "closed form":  # Inside as computed, not merely within rounding.
        with known_to_be_feasible():
            return block.repair(block.tidy(block.nearest(x)))
    # Auxiliaries that fit x prove it inside, without a solve.
    is_proof = auxiliaries is not None and not block.is_explicit and not block.oracles
    if is_proof and block.program.holds(np.concatenate([x, auxiliaries])):
        return block.vouch(x)
    return block.vouch(block.repair(x))
