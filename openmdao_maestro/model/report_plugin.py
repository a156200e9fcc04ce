"""Offers the HTML report to OpenMDAO's report system. Every OpenMDAO user imports this."""

from typing import Any

from openmdao.utils.reports_system import register_report


def register() -> None:
    """Register the report "maestro", for `om.Problem(reports=...)` and `OPENMDAO_REPORTS`."""
    register_report("maestro", _write, "How a MAESTRO run went", "MaestroDriver", "run", "post")


def _write(driver: Any) -> None:
    driver.write_report()
