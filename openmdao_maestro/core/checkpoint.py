"""Save all that a run has learned, and take it up again.

The file is a NumPy `.npz` archive, read without pickle. Its member `header` is UTF-8 JSON with
the format's name and version, a description of the problem, and the saved objects as a tree
whose leaves refer to the other members. Only the classes listed here are ever built from it.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from openmdao_maestro.core.curvature import Curvature
from openmdao_maestro.core.curvature.narrow import NarrowRows
from openmdao_maestro.core.curvature.squares import Squares
from openmdao_maestro.core.curvature.support import Support
from openmdao_maestro.core.curvature.wide import WideRows
from openmdao_maestro.core.evaluator import Costs
from openmdao_maestro.core.merit import MERITS
from openmdao_maestro.core.progress import Progress
from openmdao_maestro.core.radii import Radii
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.scaling import Scaling
from openmdao_maestro.core.slopes import Slopes
from openmdao_maestro.core.solution import BlockRecord, SweepRecord
from openmdao_maestro.core.state import Point, State, Tally
from openmdao_maestro.core.surrogates.memory import SurrogateMemory

FORMAT = "openmdao_maestro checkpoint"
# Raise this, and migrate older files in `_read`, whenever a saved class's fields change.
VERSION = 1

_CLASSES = {
    cls.__name__: cls
    for cls in (
        *(State, Point, Slopes, Scaling, Radii, Progress, SurrogateMemory, *MERITS.values()),
        *(Curvature, Support, NarrowRows, WideRows, Squares),
        *(Tally, Costs, SweepRecord, BlockRecord),
    )
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError)
_ADVICE = "It was left untouched. Delete it, or choose another path, to start afresh."


class Checkpoint:
    """A run's checkpoint file. Without the option, it does nothing."""

    def __init__(self, run: Run) -> None:
        self.run, self.warned = run, False
        self.path = None if run.settings.checkpoint is None else Path(run.settings.checkpoint)
        if self.path and (self.path.is_dir() or not self.path.parent.is_dir()):
            raise ValueError(
                f"Option 'checkpoint': '{self.path}' must name a file in a folder that exists."
            )

    def save(self) -> None:
        """Replace the file in one move, so that a crash leaves the old one or the new one."""
        if self.path is None:
            return
        run = self.run
        arrays: dict[str, Any] = {}
        saved = {"state": run.state, "tally": run.tally, "best": run.best}
        tree = _flatten({**saved, "model": run.problem.model.state()}, arrays)
        header = {"format": FORMAT, "version": VERSION, "problem": _describe(run), "saved": tree}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        draft = self.path.with_name(self.path.name + ".partial")
        try:
            with draft.open("wb") as file:
                np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            if not self.warned:
                warnings.warn(
                    f"Could not write the checkpoint '{self.path}': {error}. The run goes on, "
                    "and tries again after each step.",
                    stacklevel=2,
                )
            self.warned = True

    def resume(self) -> bool:
        """Load the file into the run if it exists, and tell whether it did."""
        if self.path is None or not self.path.exists():
            return False
        run, saved = self.run, self._read(self.path)
        run.state, run.tally, run.best = saved["state"], saved["tally"], saved["best"]
        run.evaluator.costs = run.tally.costs
        run.problem.model.restore(saved["model"])
        return True

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                complaint = self._complaint(header)
                if complaint is None:
                    return _rebuild(header["saved"], archive)
        except (*_DAMAGE, AttributeError, NotImplementedError, RuntimeError, OSError):
            complaint = "is damaged, or is not a checkpoint"
        raise ValueError(f"Option 'checkpoint': '{path}' {complaint}. {_ADVICE}")

    def _complaint(self, header: dict[str, Any]) -> str | None:
        if header["format"] != FORMAT:
            return "is not a checkpoint"
        if header["version"] > VERSION:
            return (
                f"has format version {header['version']}, which is newer than this release's "
                f"{VERSION}; upgrade openmdao_maestro to resume it"
            )
        for aspect, digest in _describe(self.run).items():
            if header["problem"][aspect] != digest:
                return f"is from another problem: its {aspect} differ"
        return None


def _describe(run: Run) -> dict[str, str]:
    """Return digests of all that must be the same for the saved numbers to mean the same."""
    problem = run.problem
    layouts = problem.variables, problem.rows
    names = [
        [(quantity.name, int(quantity.size)) for quantity in layout.quantities]
        for layout in layouts
    ]
    blocks = [(block.name, int(block.rows.stop)) for block in problem.blocks]
    limits = problem.lower, problem.upper, problem.row_lower, problem.row_upper
    aspects = {
        "design variables": json.dumps(names[0]).encode(),
        "responses": json.dumps(names[1]).encode(),
        "scale factors": _bytes(*(a for layout in layouts for a in (layout.scaler, layout.adder))),
        "bounds or limits": _bytes(*limits, problem.linear),
        "blocks or merit": json.dumps([blocks, run.settings.merit]).encode(),
    }
    return {aspect: hashlib.sha256(data).hexdigest() for aspect, data in aspects.items()}


def _bytes(*vectors: np.ndarray) -> bytes:
    return (np.concatenate(vectors) + 0.0).astype("<f8").tobytes()


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    """Return a JSON tree for a value, and put its arrays aside."""
    if isinstance(value, np.ndarray):
        arrays[name := f"a{len(arrays)}"] = value
        return {"array": name}
    if sparse.issparse(value):
        parts = [value.data, value.indices, value.indptr, list(value.shape)]
        return {"sparse": _flatten(parts, arrays)}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, **_flatten(fields, arrays)}
    if isinstance(value, dict):
        return {"items": {key: _flatten(item, arrays) for key, item in value.items()}}
    if isinstance(value, list):
        return [_flatten(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(tree: Any, arrays: Any) -> Any:
    """Undo `_flatten`."""
    if isinstance(tree, list):
        return [_rebuild(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays[tree["array"]]
    if "sparse" in tree:
        *parts, shape = _rebuild(tree["sparse"], arrays)
        matrix = sparse.csr_array(tuple(parts), shape=shape)
        matrix.check_format(full_check=True)
        return matrix
    items = {key: _rebuild(item, arrays) for key, item in tree["items"].items()}
    return _CLASSES[tree["class"]](**items) if "class" in tree else items
