"""The options of the outside solvers. Importing them loads none of their packages."""

from lovomodel.adapter import Split
from lovomodel_adapters._bobyqa import Bobyqa
from lovomodel_adapters._cobyqa import Cobyqa
from lovomodel_adapters._dfols import Dfols
from lovomodel_adapters._msp import Msp
from lovomodel_adapters._nelder_mead import NelderMead
from lovomodel_adapters._nevergrad import Nevergrad
from lovomodel_adapters._nomad import Nomad
from lovomodel_adapters._slsqp import Slsqp

__all__ = ["Bobyqa", "Cobyqa", "Dfols", "Msp", "NelderMead", "Nevergrad", "Nomad", "Slsqp", "Split"]
