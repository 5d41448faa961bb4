"""Why a tested point cannot be called converged, in words."""

from dataclasses import replace

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement, terms
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.optimality_test import Findings
from lovomodel._lowder.measure.stencil import Line, magnitude

# An estimate of noise is only good to about a factor of two, so it takes this to differ from one.
DISTINCT = 3.0
# A message names so many variables.
_MOST_NAMED = 3


def noise_message(noise: float) -> str:
    return (
        f"The values have noise or jumps of about {noise:.1g}, which hide the differences near "
        'this point. Lowder(noise="auto") averages them out, and gives an error bar.'
    )


def obstacle(findings: Findings, precision: Precision) -> str:
    """Empty if there is none."""
    measurement, has_kink, test, _ = findings
    at, lines = measurement.expansion, measurement.lines

    def names(chosen: list[Line]) -> str:
        return _names(measurement, precision, [line.step for line in chosen])

    height, is_resolved = at.fun - at.piece.floor, not any(ln.is_unresolved for ln in lines)
    if height <= (test.accuracy if is_resolved else precision.wanted(at)) and not precision.noise:
        return ""  # zero but for rounding
    is_clear = is_resolved and test.is_passed
    if failed := [ln for ln in lines if not ln.points or (ln.has_failures and not is_clear)]:
        return (
            f"Calls fail right beside this point, along {names(failed)}, so the optimality test "
            "could not pass. If the black box is undefined there, declare that with bounds or "
            "constraints."
        )
    if at.piece.has_curvature and not any(line.change for line in lines):
        return (
            "The kept residuals do not change near x. Check the black boxes, or choose another "
            "start."
        )
    if at.piece.has_curvature and (lost := [line for line in lines if line.is_plateau]):
        return (
            f"The residuals no longer depend on {names(lost)} here, so the test cannot tell "
            "whether a better value exists. Choose another start, or add bounds."
        )
    is_noisy = precision.error(at) > precision.allowed_error(at)
    if at.piece.has_curvature and precision.accuracy(at) > precision.wanted(at):
        # Steps that clear the noise must still be short enough for the residuals to be straight.
        is_noisy |= any(
            magnitude(ln.second) > magnitude(ln.first) / 2 for ln in lines if precision.noise
        )
    if is_noisy and any(line.change for line in lines):
        return _noise_advice(precision, at)
    if has_kink:
        return (
            "The values have a kink or jumps at this point, so the optimality test cannot tell "
            "whether it is a minimum. Declare the branches of a minimum as separate components."
        )
    if unresolved := [line for line in lines if line.is_unresolved]:
        return (
            f"No step showed how the values depend on {names(unresolved)}, so the optimality test "
            "could not pass. Check the black boxes for jumps, or give a scale."
        )
    if not test.is_passed:
        steepest = max(lines, key=lambda line: abs(terms(measurement.stencil, line)[0]))
        return (
            f"The values still slope along {names([steepest])}, but no step went lower. Check the "
            "black boxes for noise or kinks."
        )
    return ""


def _noise_advice(precision: Precision, at: Expansion) -> str:
    fun, error = precision.problem.transform.signed(at.fun), precision.error(at)
    if error <= DISTINCT * replace(precision, noise=0.0).error(at):
        return (
            f"Rounding hides the differences between values near {fun:.6g}, so the point is as "
            "good as they can tell. Subtract the constant in the black box to go further."
        )
    if at.piece.reads.has_limits:
        return (
            f"The outputs have noise or jumps, which change the objective by about {error:.1g} and "
            "hide the differences near this point. Give more digits or a finer mesh, or accept "
            "that with Lowder(tolerance=...)."
        )
    return noise_message(error)


def _names(measurement: Measurement, precision: Precision, steps: list[Array]) -> str:
    """The entries of x that these steps move most, for their units."""
    moves = measurement.stencil.coordinates.moves
    shares = np.abs(np.array(steps) @ moves) / np.linalg.norm(moves, axis=0)
    entries = dict.fromkeys(np.nan_to_num(shares).argmax(axis=1).tolist())
    names = [precision.problem.entry_name(entry) for entry in entries]
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
