"""Every test runs in a folder of its own, with OpenMDAO's reports off and seeded examples."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow these small matrices
os.environ["OPENMDAO_REPORTS"] = "0"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_WORKDIR", str(tmp_path))
