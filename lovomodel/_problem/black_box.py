"""One black box, and the reading of what it returns."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._caps import MOST_NUMBERS
from lovomodel._errors import BlackBoxError
from lovomodel._problem.arguments import Arguments
from lovomodel._problem.named_outputs import Named, as_mapping, plain_outputs, real_array, size_of
from lovomodel._problem.program_files import ProgramFiles
from lovomodel._problem.specification import Specification
from lovomodel._problem.transform import IDENTITY, Transform

Kind = Literal["scalar", "vector", "residuals"]


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A function of x that gives `size` components in one call.

    Attributes:
        first: The index of its first component among all of the problem's.
        support: The entries of x that it depends on; `None` for all.
        function_name: What the user's function is called, if `name` is only a default.
        transform: What `function` applies around the user's own.
        program: Its files, if it is an external program.
        arguments: What it is given besides the point; `None` if it has no function.
        specification: Its objective and limits, if it gives named outputs.
        bounds: Those of x outside which it is not called, if it has its own.
    """

    name: str
    function: Callable[[Array], object]
    kind: Kind
    size: int
    first: int
    support: Indices | None
    function_name: str | None = None
    transform: Transform = IDENTITY
    program: ProgramFiles | None = None
    arguments: Arguments | None = None
    specification: Specification | None = None
    bounds: tuple[Array, Array] | None = None

    @property
    def has_limits(self) -> bool:
        return self.specification is not None and bool(self.specification.limits)

    def admits(self, x: Array) -> bool:
        """Whether a point of the set lies within its own bounds."""
        return self.bounds is None or bool(((self.bounds[0] <= x) & (x <= self.bounds[1])).all())

    @property
    def components(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def templates(self) -> dict[str, str]:
        """The digest of each template that its program is given, by the name of the file."""
        return {t.target: t.digest for t in self.program.templates} if self.program else {}

    def component_name(self, index: int) -> str:
        """That of one of its components, by its index among all of the problem's."""
        return self.name if self.kind == "scalar" else f"{self.name}[{index - self.first}]"

    def transformed(self, transform: Transform) -> "BlackBox":
        """This black box of the user's, as a solver is to see it under this one transform."""
        if not transform.maximize and transform.log is None:
            return self
        own = self.function.function if isinstance(self.function, _Transformed) else self.function
        return replace(
            self,
            function=_Transformed(own, transform, self.specification is not None),
            transform=transform,
        )

    def key(self, x: Array) -> bytes:
        """Equal for two points that this black box cannot tell apart."""
        return self.user_key(self.transform.user_point(x))

    def user_key(self, x: Array) -> bytes:
        """The `key` of a point that is in the user's units."""
        seen = x if self.support is None else x[self.support]
        return (seen + 0.0).tobytes()  # adding zero turns -0.0 into 0.0

    def named(self, returned: object) -> Named | None:
        """A plain copy of its named outputs, in the user's sign; `None` if it gave none."""
        mapping = None if self.specification is None else as_mapping(returned)
        return None if mapping is None else plain_outputs(mapping)

    def read(self, returned: object) -> Array:
        """Copy a returned value into an output: shape `(size,)`, or `(size, d)` for residuals.

        The entries of any limited outputs follow its components.
        """
        if (specification := self.specification) is None:
            return self._read_components(returned)
        if (named := self.named(returned)) is None:
            if (lone := real_array(returned)) is not None and not np.isfinite(lone).any():
                return self.failure()
            raise BlackBoxError(
                f"{self.name!r} has objective={specification.objective!r}, so it must return a "
                f"mapping of named outputs, but returned {type(returned).__name__} "
                f"{reprlib.repr(returned)}"
            )
        if (size := size_of(named)) > MOST_NUMBERS:
            raise BlackBoxError(
                f"{self.name!r} returned {size:,} numbers and characters, above the limit of "
                f"{MOST_NUMBERS:,} for one call"
            )
        objective, entries = specification.parts(self.name, named)
        components = self.transform.signed(self._read_components(objective))
        is_failed = entries is None or not np.isfinite(components).any()
        return self.failure() if is_failed else np.concatenate([components, entries])

    def _read_components(self, returned: object) -> Array:
        if isinstance(returned, float) and self.size == 1:
            return np.array([returned])
        output = real_array(returned)
        if output is not None:
            if self.kind == "residuals" and output.ndim == 2 and len(output) == self.size:
                if output.size > MOST_NUMBERS:
                    raise BlackBoxError(
                        f"{self.name!r} returned {output.size:,} numbers, above the limit of "
                        f"{MOST_NUMBERS:,} for one call"
                    )
                if output.size:
                    return output
            elif output.size == self.size and max(output.shape, default=1) == self.size:
                return output.reshape(self.size)
            elif output.ndim == 0 and not math.isfinite(output):
                return self.failure()
        got = type(returned).__name__
        got += f" {reprlib.repr(returned)}" if output is None else f" of shape {output.shape}"
        if self.specification is not None:
            raise BlackBoxError(
                f"{self.name!r} must give {self._expected()} as {self.specification.objective!r}, "
                f"but gave {got}"
            )
        if isinstance(returned, tuple | Mapping) and self.kind != "residuals":
            got += (
                '. For several outputs, return a mapping such as {"cost": ..., "stress": ...}, and '
                'declare objective="cost" and limits={"stress": Limit(upper=...)}'
            )
        elif returned is None:
            got += "; end the function with a return statement"
        elif self.kind == "residuals" and output is not None and output.ndim == 0:
            got += "; return each residual, neither squared nor summed"
        raise BlackBoxError(f"{self.name!r} must return {self._expected()}, but returned {got}")

    def failure(self) -> Array:
        """The output of a call that gave nothing."""
        return np.full(self.size, np.nan)

    def values(self, output: Array) -> Array:
        """The components of an output, with +inf for each that failed or breaks a limit."""
        if self.has_limits and self.violation(output):
            return np.full(self.size, np.inf)
        return self.raw_values(output)

    def violation(self, output: Array) -> float:
        """The largest of an output, over its limit's size: 0 if feasible, inf if it failed."""
        if self.specification is None or not self.specification.limits:
            return 0.0
        if not self.specification.spans or len(output) != self.size + len(self.specification.lower):
            return math.inf
        return float(self.specification.violations(output[self.size :]).max(initial=0.0))

    def raw_values(self, output: Array) -> Array:
        """The components of an output whatever its limits say, with +inf for each that failed."""
        if self.specification is not None:
            output = output[: self.size]
        elif self.kind == "residuals":
            rows = output.reshape(self.size, -1)
            with np.errstate(all="ignore"):
                output = np.einsum("ij,ij->i", rows, rows)
        return np.where(np.isfinite(output), output, np.inf)

    def _expected(self) -> str:
        if self.kind == "scalar":
            return "one real number (declare several as ComponentVector or Residuals)"
        rows = f" or ({self.size}, d)" if self.kind == "residuals" else ""
        return f"real numbers of shape ({self.size},){rows}, as its size says"


@dataclass(frozen=True, eq=False)
class _Transformed:
    """A class rather than a closure, so that it pickles."""

    function: Callable[[Array], object]
    transform: Transform
    has_names: bool  # then `read` changes the sign of the objective alone

    def __call__(self, x: Array) -> object:
        returned = self.function(self.transform.user_point(x))
        if not self.transform.maximize or self.has_names:
            return returned
        if (output := real_array(returned)) is None:
            return returned  # `read` says what is wrong with it
        return self.transform.signed(output)
