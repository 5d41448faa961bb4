"""The same problem as users might write it: in other units, far from zero, or in loose bounds.

A rewriting replaces each entry z of the original by x = start + size·(z − z₀), which changes no
value of the objective. The solver is given no `scale`. Each limited output gets another unit too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._sets.block import Member
from lovomodel._sets.compiled import CompiledShape
from lovomodel._sets.oracle import OracleShape
from lovomodel._sets.polyhedra import Polyhedron
from lovomodel._sets.region import Region, intersect_members
from lovomodel._sets.shapes import BoxShape, Shape
from lovomodel.benchmarks._output_units import in_other_units

Rewriting: TypeAlias = Literal["plain", "zeros", "ones", "offset", "loose"]
_Bounds: TypeAlias = tuple[Array, Array]


@dataclass(frozen=True)
class _Change:
    """The map between z and x."""

    origin: Array
    start: Array
    size: Array

    def forward(self, z: Array) -> Array:
        return self.start + self.size * (z - self.origin)

    def back(self, x: Array) -> Array:
        return self.origin + (x - self.start) / self.size

    def on(self, entries: Indices) -> "_Change":
        return _Change(self.origin[entries], self.start[entries], self.size[entries])


def rewrite(
    problem: FlatProblem, kind: Rewriting, rng: np.random.Generator, needs_bounds: bool = True
) -> FlatProblem:
    """The problem in new variables. Bounds that the answer does not need are left out."""
    if kind == "plain":
        return problem
    change, n = _draw(problem, kind, rng), problem.n
    far = 10 ** rng.uniform(3, 9, n) if kind == "loose" else np.full(n, np.inf)
    moved, own = _moved_region(problem.region, change, far, needs_bounds), {}
    for index, (region, start) in problem.own.items():
        narrower = _moved_region(region, change, far, needs_bounds)
        own[index] = narrower, narrower.project(change.forward(start))
    bounds = (problem.region.lower, problem.region.upper) if needs_bounds else None
    return replace(
        problem,
        black_boxes=tuple(
            in_other_units(_moved_box(box, change, bounds), rng) for box in problem.black_boxes
        ),
        region=moved,
        start=moved.project(change.start),
        declared_scale=np.full(n, np.nan),
        own=own,
    )


def _draw(problem: FlatProblem, kind: Rewriting, rng: np.random.Generator) -> _Change:
    n = problem.n
    decades = {"zeros": (-4, 4), "ones": (-3, 4), "offset": (-2, 2)}.get(kind, (0, 0))
    size = 10 ** rng.uniform(*decades, n)
    for block in problem.region.blocks:
        if block.oracles:  # a projector only survives a change that keeps angles
            size[block.indices] = size[block.indices[0]]
    starts = {
        "zeros": np.zeros(n),
        "ones": np.ones(n),
        "offset": size * 10 ** rng.uniform(0, 6, n) * rng.choice([-1, 1], n),
        "loose": np.where(rng.random(n) < 0.4, 0.0, problem.start),
    }
    return _Change(problem.start, starts[kind], size)


def _moved_region(region: Region, change: _Change, far: Array, needs_bounds: bool) -> Region:
    n, lower, upper = len(far), change.start - far, change.start + far
    if needs_bounds:
        lower = np.where(region.lower > -np.inf, change.forward(region.lower), lower)
        upper = np.where(region.upper < np.inf, change.forward(region.upper), upper)
    members = [Member(BoxShape(n, lower, upper), np.arange(n), "the bounds")]
    for block in region.blocks:
        for member in block.members:
            entries = block.indices[member.indices]
            members.append(Member(_moved(member.shape, change.on(entries)), entries, member.label))
    return intersect_members(members, n)


def _moved_box(black_box: BlackBox, change: _Change, bounds: _Bounds | None) -> BlackBox:
    own = black_box.bounds
    return replace(
        black_box,
        function=partial(_call, black_box.function, change, [b for b in (bounds, own) if b]),
        bounds=own and (change.forward(own[0]), change.forward(own[1])),
    )


def _call(
    function: Callable[[Array], object], change: _Change, bounds: list[_Bounds], x: Array
) -> object:
    z = change.back(x)
    # The way back rounds, and the original may be undefined just outside its bounds.
    for lower, upper in bounds:
        z = z.clip(lower, upper)
    return function(z)


def _moved(shape: Shape, change: _Change) -> Shape:
    if isinstance(shape, OracleShape):
        return OracleShape(shape.size, lambda x: change.forward(shape.call(change.back(x))))
    program, cones = shape.program(), []
    shift = np.pad(change.back(np.zeros(shape.size)), (0, program.auxiliaries))
    sizes = np.append(change.size, np.ones(program.auxiliaries))
    for cone in program.cones:
        cones.append(replace(cone, matrix=cone.matrix / sizes, offset=cone.slack(shift)))
    is_flat = not program.auxiliaries and all(cone.is_linear for cone in cones)
    return (Polyhedron if is_flat else CompiledShape)(
        shape.size, replace(program, cones=tuple(cones))
    )
