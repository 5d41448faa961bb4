"""The engine's log: decisions at the level INFO, and iterations at DEBUG."""

import logging

log = logging.getLogger("lovomodel.engine")
