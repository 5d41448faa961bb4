"""The plot of a fit: data, curve and band above, and the residuals below."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._solving.fit.rows import Rows, as_columns
from lovomodel._solving.plotting import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_NAMED = 4, 12
# The points of a curve, and the rows beyond which markers are small and drawn as an image.
_CURVE, _CROWDED = 400, 2000
# Residuals beyond this many times the largest kept one are drawn there, as arrowheads.
_ROOM = 2.0
# A predictor gets a logarithmic axis if its median lies in this share of its range.
_BUNCHED = 0.05


class PlottedFit(NamedTuple):
    """What the plot shows of a `FitReport`.

    Attributes:
        quantile: The half-width of the band, in standard errors.
    """

    rows: Rows
    residuals: NDArray[Any]
    quantile: float


class _Axis(NamedTuple):
    """What the rows are drawn against. Only along a predictor do they form a curve."""

    places: Array
    title: str
    is_log: bool = False

    def stretched(self, places: Array) -> Array:
        """Distances as they are drawn. Below the least positive place a log axis is linear."""
        return np.arcsinh(places / self.least) if self.is_log else places

    def restored(self, stretched: Array) -> Array:
        return self.least * np.sinh(stretched) if self.is_log else stretched

    @property
    def least(self) -> float:
        return float(self.places[self.places > 0].min())


def plot_fit(fit: PlottedFit) -> "Figure":
    data, residuals = fit.rows.observations, as_columns(fit.residuals)
    count = min(residuals.shape[1], _MOST_PANELS)
    size = (2.0 + 4.4 * count**0.8, 3.4 if data is None else 5.2)
    figure = new_figure(figsize=size)
    ratios = [1] if data is None else [5, 2]
    grid = figure.subplots(len(ratios), count, sharex="col", squeeze=False, height_ratios=ratios)
    for column, panels in enumerate(grid.T):
        axis = _axis(fit, column)
        if data is not None:
            _draw_data(panels[0], fit, axis, column)
        _draw_residuals(panels[-1], fit, axis, column)
        if column == 0:
            _name_outliers(panels[0], fit, axis)
    handles, titles = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, titles, loc="outside upper center", ncols=len(titles), frameon=False)
    if count < residuals.shape[1]:
        figure.supxlabel(f"The first {count} of {residuals.shape[1]} columns", size="small")
    return figure


def _axis(fit: PlottedFit, column: int) -> _Axis:
    data = fit.rows.observations
    if data is None:
        return _Axis(np.arange(float(fit.rows.count)), "Row")
    if data.x is None:
        return _Axis(as_columns(data.fitted(fit.residuals))[:, column], "Fitted value")
    known = np.unique(data.x[np.isfinite(data.x)])
    is_log = len(known) > 3 and known[0] >= 0 and np.median(known) < _BUNCHED * known[-1]
    return _Axis(data.x, literal(data.predictor), bool(is_log))


def _draw_data(axes: "Axes", fit: PlottedFit, axis: _Axis, column: int) -> None:
    data = fit.rows.observations
    assert data is not None
    fitted = as_columns(data.fitted(fit.residuals))[:, column]
    _draw_rows(axes, fit, axis, as_columns(data.y)[:, column])
    axes.plot(*_curve(axis, fitted), color="C1", label="fit", zorder=3)
    if fit.rows.band is not None:
        band = fit.quantile * as_columns(data.in_units(fit.rows.band))[:, column]
        _draw_band(axes, axis, fitted, band)
    _draw_sigma(axes, fit, axis, column)
    titles = data.responses
    if np.iscomplexobj(data.y):
        titles = [f"{name}, {part} part" for name in titles for part in ("real", "imaginary")]
    axes.set_ylabel(literal(titles[column]))


def _draw_sigma(axes: "Axes", fit: PlottedFit, axis: _Axis, column: int) -> None:
    """Bars of ± sigma. A sigma of 1 for all rows is what a fit without one stores."""
    data = fit.rows.observations
    assert data is not None
    if fit.rows.count > _CROWDED or (not np.ndim(data.sigma) and data.sigma == 1):
        return
    ones = np.full_like(data.y, 1 + 1j if np.iscomplexobj(data.y) else 1)
    y, sigma = as_columns(data.y)[:, column], as_columns(data.in_units(ones))[:, column]
    shown = ~fit.rows.mask(fit.rows.missing)
    style: dict[str, Any] = {"color": "0.4", "linewidth": 1, "zorder": 1.5, "label": "± σ"}
    axes.vlines(axis.places[shown], (y - sigma)[shown], (y + sigma)[shown], **style)


def _draw_residuals(axes: "Axes", fit: PlottedFit, axis: _Axis, column: int) -> None:
    data, residuals = fit.rows.observations, as_columns(fit.residuals)
    heights = residuals[:, column]
    if data is not None:  # the panel above shows how far out the outliers are
        edge = _ROOM * np.nanmax(np.abs(heights[fit.rows.is_kept]), initial=0.0) or np.inf
        for marker, side in ("^", 1), ("v", -1):
            places = axis.places[side * heights > edge]
            axes.plot(places, np.full(len(places), side * edge), marker, color="C3", markersize=5)
        heights = np.where(np.abs(heights) > edge, np.nan, heights)
    _draw_rows(axes, fit, axis, heights)
    axes.axhline(0, color="C1", linewidth=1)
    title = "Residual" if residuals.shape[1] == 1 else f"Residual {column}"
    if data is not None:
        title = "Fit − data" if np.all(data.sigma == 1) else "(Fit − data) / σ"
    axes.set(xlabel=axis.title, ylabel=title)
    if axis.is_log and np.nanmin(axis.places) > 0:
        axes.set_xscale("log")
    elif axis.is_log:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(axis.least)))
        axes.autoscale_view()
    elif data is None:
        axes.locator_params("x", integer=True)


def _draw_rows(axes: "Axes", fit: PlottedFit, axis: _Axis, heights: Array) -> None:
    rows, is_crowded = fit.rows, fit.rows.count > _CROWDED
    axes.margins(y=0.1)  # room for the names of outliers
    groups = (
        ("kept", rows.is_kept, "o", "C0", 4),
        ("dropped", rows.mask(rows.outliers), "x", "C3", 7),
    )
    for title, chosen, marker, color, size in groups:
        if chosen.any():
            axes.plot(
                *(axis.places[chosen], heights[chosen], marker),
                color=color,
                markersize=size / 4 if is_crowded else size,
                label=f"{chosen.sum()} {title}",
                rasterized=is_crowded,
            )


def _name_outliers(axes: "Axes", fit: PlottedFit, axis: _Axis) -> None:
    rows, data = fit.rows, fit.rows.observations
    heights = as_columns(fit.residuals if data is None else data.y)[:, 0]
    for row in rows.outliers if len(rows.outliers) <= _MOST_NAMED else ():
        place = axis.places[row], heights[row]
        if np.isfinite(place).all():
            style: dict[str, Any] = {"textcoords": "offset points", "size": "small", "color": "C3"}
            axes.annotate(literal(rows.text(row)), place, (5, 2), **style).set_in_layout(False)


def _draw_band(axes: "Axes", axis: _Axis, fitted: Array, band: Array) -> None:
    places, middle = _curve(axis, np.where(np.isfinite(band), fitted, np.nan))
    half = _curve(axis, np.where(np.isfinite(fitted), band, np.nan))[1]
    style: dict[str, Any] = {"color": "C1", "alpha": 0.3, "linewidth": 0}
    axes.fill_between(places, middle - half, middle + half, label="95% band", **style)


def _curve(axis: _Axis, heights: Array) -> tuple[Array, Array]:
    """A curve through the heights, which is monotone between them and so invents no peak."""
    from scipy.interpolate import PchipInterpolator

    is_known: NDArray[np.bool_] = np.isfinite(axis.places) & np.isfinite(heights)
    knots, first = np.unique(axis.stretched(axis.places[is_known]), return_index=True)
    places, heights = axis.places[is_known][first], heights[is_known][first]
    if len(knots) < 3 or len(knots) > _CROWDED:
        return places, heights
    dense = np.union1d(knots, np.linspace(knots[0], knots[-1], _CURVE))
    return axis.restored(dense), np.asarray(PchipInterpolator(knots, heights)(dense), dtype=float)
