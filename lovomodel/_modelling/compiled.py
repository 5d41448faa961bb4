"""A problem as plain arrays in the user's units, and the flat problem that a start makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem, Slot
from lovomodel._problem.program_files import TemplateFile
from lovomodel._problem.transform import LogEntries, Transform
from lovomodel._sets.region import Region


@dataclass(frozen=True, eq=False)
class Compiled:
    """The parts of a flat problem that do not depend on the start.

    Attributes:
        scale: The declared scale of each entry; NaN where there is none.
        log: The entries whose logarithm is searched. Only bounds constrain them.
        own: By black box, the region and start of each alternative that has its own.
    """

    name: str | None
    slots: Mapping[str, Slot]
    black_boxes: tuple[BlackBox, ...]
    keep: int
    maximize: bool
    region: Region
    scale: Array
    log: Indices
    own: Mapping[int, tuple[Region, Array]] = field(default_factory=dict)
    is_worst: bool = False

    def is_outdated(self) -> bool:
        """Whether a template has been edited since its black box read it."""
        return any(template.is_edited() for template in self._templates)

    @cached_property
    def _templates(self) -> set[TemplateFile]:
        programs = (black_box.program for black_box in self.black_boxes)
        return {template for program in programs if program for template in program.templates}

    def flat(self, start: Array, is_given: bool, replaces: Indices | None = None) -> FlatProblem:
        """The plain minimisation from `start`, which is projected if it lies outside the set.

        Args:
            is_given: Whether the user chose the start. Moving a default start is not reported.
            replaces: The entries in which it also replaces the alternatives' own starts.
        """
        region, scale, log, given = self.region, self.scale.copy(), None, start
        is_outside = not region.contains(start)
        start = region.project(start) if is_outside else start.copy()
        if (entries := self.log).size:
            lower, upper = region.lower.copy(), region.upper.copy()
            log = LogEntries(entries, start[entries], lower[entries], upper[entries])
            lower[entries], upper[entries] = log.bounds
            region = Region(lower, upper, region.blocks)
            scale[entries], start[entries] = np.log1p(scale[entries] / log.start), 0.0
        start.flags.writeable = False
        own, log = self._own(given, replaces, log)
        transform = Transform(self.maximize, log)
        black_boxes = [black_box.transformed(transform) for black_box in self.black_boxes]
        for index, (narrow, _) in own.items():
            black_boxes[index] = replace(black_boxes[index], bounds=(narrow.lower, narrow.upper))
        return FlatProblem(
            name=self.name,
            slots=self.slots,
            black_boxes=tuple(black_boxes),
            keep=self.keep,
            region=region,
            start=start,
            start_projected=is_outside and is_given,
            declared_scale=scale,
            transform=transform,
            own=own,
            is_worst=self.is_worst,
        )

    def _own(
        self, given: Array, replaces: Indices | None, log: LogEntries | None
    ) -> tuple[dict[int, tuple[Region, Array]], LogEntries | None]:
        """The own regions and starts as they are searched, and the map that meets them exactly."""
        own = {}
        for index, (region, start) in self.own.items():
            start = start.copy()
            if replaces is not None:
                start[replaces] = given[replaces]
            own[index] = region, region.project(start)
        if log is None or not own:
            return own, log
        log, entries = log.through([start for _, start in own.values()]), self.log
        for index, (region, start) in own.items():
            lower, upper = region.lower.copy(), region.upper.copy()
            is_fixed, start[entries] = lower[entries] == upper[entries], log.log(start[entries])
            # A start on a bound is met exactly, so the bound gives way to it.
            lower[entries] = np.minimum(log.inward(lower[entries], 1), start[entries])
            upper[entries] = np.maximum(log.inward(upper[entries], -1), start[entries])
            lower[entries[is_fixed]] = upper[entries[is_fixed]] = start[entries[is_fixed]]
            own[index] = Region(lower, upper, region.blocks), start
        return own, log
