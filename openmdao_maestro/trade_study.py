"""Where the manual of release 0.1 placed these names. Import them from `openmdao_maestro`."""

from openmdao_maestro.studies.pareto import Front, pareto

__all__ = ["Front", "pareto"]
