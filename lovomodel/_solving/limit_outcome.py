"""What a result says of named outputs and their limits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._solving.result_parts import LimitReport
from lovomodel._solving.solver import Report

T = TypeVar("T")


def outputs_at(record: RunRecord, black_boxes: Sequence[int], x: Array) -> dict[str, Any]:
    return _merged(record, {index: record.named_outputs(index, x) for index in black_boxes})


def limits_at(
    record: RunRecord, report: Report, black_boxes: Sequence[int], x: Array
) -> dict[str, LimitReport]:
    return _merged(record, {index: _limits(record, report, index, x) for index in black_boxes})


def _limits(record: RunRecord, report: Report, index: int, x: Array) -> dict[str, LimitReport]:
    box, output = record.problem.black_boxes[index], record.samples.output(x, index)
    specification = box.specification
    if specification is None or output is None or box.violation(output) == np.inf:
        return {}
    entries = output[box.size :]
    excess, is_broken = specification.excess(entries), specification.violations(entries) > 0
    is_kept = specification.kept(excess)
    violations = np.where(is_kept, excess.clip(0.0), 0.0)
    if (prices := report.prices.get((index, box.key(x)))) is None:
        # Without multipliers, it is only known that a limit with room to spare is worth nothing.
        prices = np.where(is_kept & (excess >= -specification.tolerance(entries)), np.nan, 0.0)
    prices = record.problem.transform.signed(prices)
    return {
        limit.name: LimitReport(
            value=entries[at].reshape(shape),
            lower=limit.lower,
            upper=limit.upper,
            keep=limit.keep,
            violation=violations[at].reshape(shape),
            is_met=not is_broken[at].any(),
            price=prices[at].reshape(shape),
        )
        for limit, at, shape in specification.spans
    }


def _merged(record: RunRecord, parts: Mapping[int, Mapping[str, T]]) -> dict[str, T]:
    """A name that several black boxes use gets that of its black box in front."""
    counts = Counter(name for part in parts.values() for name in part)
    return {
        name if counts[name] == 1 else f"{record.problem.black_boxes[index].name}.{name}": value
        for index, part in parts.items()
        for name, value in part.items()
    }
