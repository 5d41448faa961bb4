"""New dates and durations, in the type, resolution and time zone that a model was fitted on."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovomodel._errors import UsageError
from lovomodel._modelling.likely_mistakes import warn

# Times are rounded to the fit's resolution without a word if that is this share of its span.
_NEGLIGIBLE = 1e-5


def times_like(new: NDArray[Any], own: NDArray[Any], name: str) -> NDArray[Any]:
    """`new` in the form of `own`, or itself if neither holds times. Neither has a gap."""
    if not (new.size and own.size):
        return new
    sample = own.flat[0]
    kind = _kind(sample)
    if kind is None:
        if own.dtype.kind in "iuf" and (found := _kind(new.flat[0])):
            raise UsageError(f"{name} holds {found}, but fit was given numbers")
        period = getattr(sample, "freqstr", None)
        if period and any(getattr(cell, "freqstr", None) != period for cell in new.flat):
            raise UsageError(f"{name} must hold periods with fit's resolution, {period!r}")
        return new
    if new.dtype.kind == own.dtype.kind != "O":
        return _at_resolution(new, own, name)
    cells = [_read(cell, sample, name) for cell in new.flat]
    if isinstance(sample, np.generic):
        times = np.reshape([_as_numpy(cell) for cell in cells], new.shape)
        return _at_resolution(times, np.array(list(own.flat)), name)
    return np.array([_as_object(cell, sample, name) for cell in cells], object).reshape(new.shape)


def _kind(cell: Any) -> str | None:
    if isinstance(cell, datetime.date | np.datetime64):
        return "dates"
    return "durations" if isinstance(cell, datetime.timedelta | np.timedelta64) else None


def _read(cell: Any, sample: Any, name: str) -> Any:
    kind = _kind(sample)
    if isinstance(cell, str) and kind == "dates":
        try:
            cell = datetime.datetime.fromisoformat(cell)
        except ValueError:
            raise UsageError(f"{name} holds {str(cell)!r:.40}; write dates as 2024-01-31") from None
    if _kind(cell) != kind:
        raise UsageError(f"{name} holds {cell!s:.40}, but fit was given {kind}")
    if (_zone(cell) is None) != (_zone(sample) is None):
        own, other = ("no", "one") if _zone(sample) else ("a", "none")
        raise UsageError(
            f"{name} has {own} time zone, but the dates that fit was given had {other}"
        )
    return cell


def _zone(cell: Any) -> Any:
    return getattr(cell, "tzinfo", None)


def _as_numpy(cell: Any) -> Any:
    if hasattr(cell, "to_numpy"):  # pandas' own keep their nanoseconds
        return cell.to_numpy()
    return np.datetime64(cell) if _kind(cell) == "dates" else np.timedelta64(cell)


def _as_object(cell: Any, sample: Any, name: str) -> Any:
    if _zone(sample):
        cell = cell.astimezone(_zone(sample))
    elif type(cell) is not type(sample):
        time, is_day = _as_numpy(cell), type(sample) is datetime.date
        rounded = time.astype(f"{time.dtype.kind}8[{'D' if is_day else 'us'}]")
        if is_day and rounded != time:
            raise UsageError(f"{name} holds {time}, but fit's dates had a resolution of days")
        cell = rounded.item()
    return type(sample)(cell) if hasattr(sample, "to_numpy") else cell


def _at_resolution(new: NDArray[Any], own: NDArray[Any], name: str) -> NDArray[Any]:
    """A model may count the ticks of its times, as `astype(int)` does."""
    cast = new.astype(own.dtype)
    is_fine = np.ptp(own.astype(np.int64).astype(float)) * _NEGLIGIBLE >= 1
    is_rounded = is_fine and np.can_cast(own.dtype, new.dtype)  # and not out of range
    if is_rounded or (cast.astype(new.dtype) == new).all():
        return cast
    warn(
        f"{name} cannot be held in the resolution that fit was given, {own.dtype}, so the model "
        f"gets it as {new.dtype}. That is right only if the model does not count its units."
    )
    return new
