"""Examples that come with the tools built on OpenMDAO. Each needs its tool's own environment.

Each function runs one, in the working folder, with MAESTRO if it is given our options, and with
the tool's stock optimizer if it is given None.
"""

import re
import runpy
import shutil
import sysconfig
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

Options = Mapping[str, object] | None
INSTALLED = Path(sysconfig.get_path("purelib"))


class Example(NamedTuple):
    """An example: its tool's folder among the environments, its stock optimizer, and its run."""

    tool: str
    stock: str
    run: Callable[[Options], object]


# What pip is asked for, by tool.
PACKAGES = {
    "fastoad": "fast-oad",
    "topfarm": "topfarm",
    "openconcept": "openconcept",
    "wisdem": "wisdem",
    "aviary": "aviary",
}


def _switched(options: Options) -> AbstractContextManager:
    from openmdao_maestro import take_over

    return nullcontext() if options is None else take_over(**options)


def _edit(file: Path, settings: Mapping[str, str]) -> None:
    text = file.read_text(encoding="utf-8")
    for old, new in settings.items():
        if old not in text:
            raise LookupError(f"{file.name} no longer has {old}")
        text = text.replace(old, new, 1)
    file.write_text(text, encoding="utf-8")


def _script(path: str, options: Options, settings: Mapping[str, str] | None = None) -> None:
    """Run a copy of a tool's script, since some write beside themselves, with these replaced."""
    copy = Path(shutil.copy(INSTALLED / path, Path.cwd()))
    _edit(copy, settings or {})
    with _switched(options):
        runpy.run_path(str(copy), run_name="__main__")


def _fastoad(configuration: Path, inputs: Path, options: Options) -> None:
    import fastoad.api as oad

    if options is not None:
        arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
        ours = f"imports:\n  openmdao_maestro: MaestroDriver\ndriver: MaestroDriver({arguments})"
        text, count = re.subn(r"(?m)^driver:.*", lambda _: ours, configuration.read_text())
        if count != 1:
            raise LookupError(f"{configuration.name} no longer names one driver")
        configuration.write_text(text)
    oad.generate_inputs(configuration, inputs, overwrite=True)
    oad.optimize_problem(configuration, overwrite=True)


def _fastoad_cs25(options: Options) -> None:
    configuration = Path("cs25.yml").absolute()
    shutil.copy(INSTALLED / "fastoad_cs25/configurations/cs25_base.yaml", configuration)
    inputs = INSTALLED / "fastoad_cs25/notebooks/01_tutorial/data/CeRAS01_baseline.xml"
    _fastoad(configuration, inputs, options)


def _fastoad_mtow(options: Options) -> None:
    folder = Path("tutorial").absolute()
    shutil.copytree(INSTALLED / "fastoad/notebooks/02_From_Python_to_FAST-OAD", folder)
    configuration = folder / "working_folder/MDO_MTOW/mdo_mtow.yml"
    _fastoad(configuration, folder / "data/source_file.xml", options)


def _topfarm_iea37(options: Options) -> None:
    from topfarm import TopFarmProblem
    from topfarm.easy_drivers import EasyScipyOptimizeDriver
    from topfarm.examples import iea37

    turbines = 9
    with _switched(options):
        TopFarmProblem(
            design_vars=dict(zip("xy", iea37.get_iea37_initial(turbines).T, strict=True)),
            cost_comp=iea37.get_iea37_cost(turbines),
            constraints=iea37.get_iea37_constraints(turbines),
            driver=EasyScipyOptimizeDriver(),
        ).optimize()


def _wisdem_from_yaml(options: Options) -> None:
    """Here it is WISDEM that builds the driver."""
    folder = Path(shutil.copytree(INSTALLED / _TOWERS, "tower")).absolute()
    _edit(folder / "analysis_options.yaml", {"max_iter: 1 ": "max_iter: 100 "})
    with _switched(options):
        runpy.run_path(str(folder / "tower_driver.py"), run_name="__main__")


def _aviary_off_design(options: Options) -> None:
    import aviary.api as av

    phases = av.default_energy_state_phase_info
    phases["post_mission"]["target_range"] = (2500.0, "nmi")
    aircraft = "models/aircraft/advanced_single_aisle/advanced_single_aisle_FLOPS.csv"
    # Aviary's default optimizer needs pyOptSparse, which pip cannot install.
    choice = {"optimizer": "SLSQP"} if options is None else {}
    with _switched(options):
        sized = av.run_aviary(aircraft, phases, verbosity=0, make_plots=False, **choice)
        sized.run_off_design_mission("off_design_max_range", mission_gross_mass=115000, name="far")
        sized.run_off_design_mission("off_design_min_fuel", mission_range=1250, name="short")


_LAYOUT = "topfarm/examples/deprecated/scripts/example_1_constrained_layout_optimization.py"
_OPTIMIZE = {'run_type = "example"': 'run_type = "optimization"'}
# The monopile's own tolerance stops SLSQP far from the optimum. At 1e-6 it breaks the model.
_TIGHT = {'["tol"] = 1e-3': '["tol"] = 1e-4'}
_TOWERS = "examples/05_tower_monopile"
EXAMPLES = {
    "fastoad-cs25": Example("fastoad", "COBYLA", _fastoad_cs25),
    "fastoad-mtow": Example("fastoad", "COBYLA", _fastoad_mtow),
    "topfarm-layout": Example("topfarm", "SLSQP", partial(_script, _LAYOUT)),
    "topfarm-iea37": Example("topfarm", "SLSQP", _topfarm_iea37),
    "openconcept-hybrid": Example(
        "openconcept",
        "SLSQP",
        partial(_script, "openconcept/examples/HybridTwin.py", settings=_OPTIMIZE),
    ),
    "wisdem-tower": Example("wisdem", "SLSQP", partial(_script, f"{_TOWERS}/tower_direct.py")),
    "wisdem-monopile": Example(
        "wisdem", "SLSQP", partial(_script, f"{_TOWERS}/monopile_direct.py", settings=_TIGHT)
    ),
    "wisdem-yaml": Example("wisdem", "SLSQP", _wisdem_from_yaml),
    "aviary-off-design": Example("aviary", "SLSQP", _aviary_off_design),
}
