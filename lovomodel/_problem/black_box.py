"""One black box, and the reading of what it returns."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._caps import MOST_NUMBERS
from lovomodel._errors import BlackBoxError
from lovomodel._problem.arguments import Arguments
from lovomodel._problem.program_files import ProgramFiles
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
        return replace(self, function=_Transformed(own, transform), transform=transform)

    def key(self, x: Array) -> bytes:
        """Equal for two points that this black box cannot tell apart."""
        return self.user_key(self.transform.user_point(x))

    def user_key(self, x: Array) -> bytes:
        """The `key` of a point that is in the user's units."""
        seen = x if self.support is None else x[self.support]
        return (seen + 0.0).tobytes()  # adding zero turns -0.0 into 0.0

    def read(self, returned: object) -> Array:
        """Copy a returned value into an output: shape `(size,)`, or `(size, d)` for residuals."""
        if isinstance(returned, float) and self.size == 1:
            return np.array([returned])
        output = _real_array(returned)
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
        if returned is None:
            got += "; end the function with a return statement"
        elif self.kind == "residuals" and output is not None and output.ndim == 0:
            got += "; return each residual, neither squared nor summed"
        raise BlackBoxError(f"{self.name!r} must return {self._expected()}, but returned {got}")

    def failure(self) -> Array:
        """The output of a call that gave nothing."""
        return np.full(self.size, np.nan)

    def values(self, output: Array) -> Array:
        """The components of an output, with +inf for each that failed."""
        if self.kind == "residuals":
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

    def __call__(self, x: Array) -> object:
        returned = self.function(self.transform.user_point(x))
        if not self.transform.maximize or (output := _real_array(returned)) is None:
            return returned  # `read` says what is wrong with it
        return self.transform.signed(output)


def _real_array(returned: object) -> Array | None:
    try:
        if isinstance(returned, np.ma.MaskedArray) and returned.dtype.kind != "c":
            returned = np.ma.filled(returned.astype(float), np.nan)
        array = np.asarray(returned)
        # Decimals, fractions and huge integers arrive as objects.
        is_numeric = array.dtype.kind == "O" and all(hasattr(v, "__float__") for v in array.flat)
        if is_numeric or array.dtype.kind in "iuf":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError, RuntimeError):  # the last is PyTorch's
        pass
    return None
