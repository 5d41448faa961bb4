"""Low Order-Value Optimization without derivatives.

The names in `__all__`, `lovomodel.benchmarks` and `lovomodel.adapter` are the public interface.
"""

from lovomodel._comparison.compare import compare
from lovomodel._comparison.comparison import Comparison
from lovomodel._errors import (
    BlackBoxError,
    EmptySetError,
    JournalError,
    LovoError,
    ProjectionError,
    SolverUnavailableError,
    UsageError,
)
from lovomodel._evaluation.command.command import Command
from lovomodel._fitting.choosing.choose_keep import choose_keep
from lovomodel._fitting.choosing.keep_choice import KeepChoice
from lovomodel._fitting.fit import fit
from lovomodel._lowder import Lowder, LowderLinear
from lovomodel._modelling.components import Component, ComponentVector, Residuals
from lovomodel._modelling.limit import Limit
from lovomodel._modelling.minimize import minimize
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.study import Study, WaitingCall
from lovomodel._modelling.variable import Variable
from lovomodel._problem.status import Status
from lovomodel._sets import (
    Ball,
    Box,
    Convex,
    ConvexSet,
    Ellipsoid,
    Halfspace,
    Intersection,
    L1Ball,
    Linear,
    Projection,
    PSDCone,
    SecondOrderCone,
    Simplex,
)
from lovomodel._solving.catalogue import SolverInfo
from lovomodel._solving.journal_reading import read_journal
from lovomodel._solving.registry import solvers
from lovomodel._solving.result import Result, Snapshot

__all__ = [
    "Ball",
    "BlackBoxError",
    "Box",
    "Command",
    "Comparison",
    "Component",
    "ComponentVector",
    "Convex",
    "ConvexSet",
    "Ellipsoid",
    "EmptySetError",
    "Halfspace",
    "Intersection",
    "JournalError",
    "KeepChoice",
    "L1Ball",
    "Limit",
    "Linear",
    "LovoError",
    "Lowder",
    "LowderLinear",
    "PSDCone",
    "Problem",
    "Projection",
    "ProjectionError",
    "Residuals",
    "Result",
    "SecondOrderCone",
    "Simplex",
    "Snapshot",
    "SolverInfo",
    "SolverUnavailableError",
    "Status",
    "Study",
    "UsageError",
    "Variable",
    "WaitingCall",
    "choose_keep",
    "compare",
    "fit",
    "minimize",
    "read_journal",
    "solvers",
]
