"""A figure that a notebook shows once. Importing this module imports Matplotlib."""

from matplotlib import get_backend, pyplot
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """A notebook shows the value of a cell, and then every figure that pyplot still holds."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        """IPython calls this as it shows the figure, which its own formatters then draw."""
        if "inline" in get_backend():  # with any other backend this would close a live window
            pyplot.close(self)
        return {}
