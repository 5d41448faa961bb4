"""The `lovomodel` command."""

from lovomodel._cli.entry import main

__all__ = ["main"]
