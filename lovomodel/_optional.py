"""Loading the packages that come with an extra."""

import importlib
from types import ModuleType

from lovomodel._errors import LovoError


def install_advice(extra: str) -> str:
    """The command names the checkout, because the project is not on PyPI."""
    return f'in the lovomodel checkout, run: python -m pip install ".[{extra}]"'


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LovoError(f"{module} is not installed; {install_advice(extra)}") from error
