"""Another name for `core.saving.checkpoint`."""

import sys

from openmdao_maestro.core.saving import checkpoint
from openmdao_maestro.core.saving.checkpoint import Checkpoint

__all__ = ["Checkpoint"]
sys.modules[__name__] = checkpoint
