"""The native engine: Algorithm 1 of Schwertner and Sobral, and what drives it."""

from lovomodel._lowder.options import Lowder, LowderLinear

__all__ = ["Lowder", "LowderLinear"]
