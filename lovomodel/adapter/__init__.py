"""The interface that an outside solver is plugged in through.

Subclass `Adapter`, write `minimize` against a `Task`, and register the class under the
entry-point group `lovomodel.solvers`.
"""

from lovomodel._solving.solver import Capabilities
from lovomodel.adapter._adapter import Adapter
from lovomodel.adapter._split import Split
from lovomodel.adapter._task import Task

__all__ = ["Adapter", "Capabilities", "Split", "Task"]
