"""A checkpoint resumes exactly, refuses what it cannot use, and never stops a run."""

import errno
import io
import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.mishaps import Aircraft
from tests.problems import KNOWN

FILE = Path("run.npz")
STORED = Path(__file__).parent / "checkpoints"


@pytest.mark.parametrize(
    "options", [{}, {"sweep": "sequential", "merit": "nested"}, {"merit": "lagrangian"}]
)
def test_a_run_resumed_after_every_sweep_has_the_same_history(options):
    whole = KNOWN["hs43"].solve(**options)
    for sweeps in range(1, whole.nit + 1):
        resumed = KNOWN["hs43"].solve(checkpoint=FILE, maxiter=sweeps, **options)
    assert resumed.solution.history == whole.solution.history
    assert resumed.nfev < whole.nfev


@pytest.mark.parametrize("stored", sorted(STORED.glob("hs71-*.npz")), ids=lambda path: path.name)
def test_files_of_every_released_format_still_resume(stored):
    shutil.copy(stored, FILE)
    result = replace(KNOWN["hs71"], start=[3, 3, 3, 3]).solve(checkpoint=FILE)
    assert result.solution.history[0].objective == 16  # the stored run's start, not this one's
    assert result.fun == pytest.approx(KNOWN["hs71"].optimum)


@pytest.mark.parametrize("stored", sorted(STORED.glob("wing-*.npz")), ids=lambda path: path.name)
def test_the_drivers_files_of_every_released_format_still_resume(stored):
    shutil.copy(stored, FILE)
    wing = Aircraft("wing", checkpoint=FILE, cheap=["structure"])
    wing.prob.final_setup()
    start = wing.design()
    assert wing.solve().objective == pytest.approx(wing.optimum)
    assert start not in wing.points


def rewritten(change):
    def spoil():
        arrays = dict(np.load(FILE))
        header = json.loads(arrays["header"].tobytes())
        change(header, arrays)
        np.savez(FILE, **{**arrays, "header": np.frombuffer(json.dumps(header).encode(), "u1")})

    return spoil


def state(header):
    return dict(header["saved"]["map"])["state"]


def declare_huge(name):
    """Make a member claim 1e13 entries, under a checksum that is right."""

    def spoil():
        with zipfile.ZipFile(FILE) as archive:
            members = {member: archive.read(member) for member in archive.namelist()}
        preamble = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(data := io.BytesIO(), preamble)
        with zipfile.ZipFile(FILE, "w") as archive:
            for member, content in {**members, f"{name}.npy": data.getvalue()}.items():
                archive.writestr(member, content)

    return spoil


def flip_bytes():
    data = bytearray(FILE.read_bytes())
    data[len(data) // 2 :: 500] = bytes(len(data[len(data) // 2 :: 500]))
    FILE.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda: FILE.write_bytes(b""), "damaged"),
        (lambda: FILE.write_text("notes"), "damaged"),
        (lambda: FILE.write_bytes(FILE.read_bytes()[:-100]), "damaged"),
        (flip_bytes, "damaged"),
        (rewritten(lambda header, _: header.update(version=99)), "version 99.*upgrade"),
        (rewritten(lambda _, arrays: arrays.update(a0=np.array([print]))), "damaged"),
        (rewritten(lambda header, _: state(header).update(kind="Popen")), "'Popen'.*upgrade"),
        (rewritten(lambda header, _: state(header)["fields"].update(new=1)), "'state.new'"),
        (rewritten(lambda header, _: state(header)["fields"].pop("known")), "damaged"),
        (rewritten(lambda _, arrays: arrays.update(a0=np.zeros(3))), "damaged"),
        (rewritten(lambda _, arrays: arrays.update(a2=np.zeros((4, 3)))), "damaged"),
        (lambda: np.savez_compressed(FILE, **dict(np.load(FILE))), "damaged"),
        (declare_huge("a0"), "damaged"),
        (declare_huge("header"), "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_left_alone(spoil, words):
    KNOWN["hs71"].solve(checkpoint=FILE, maxiter=2)
    spoil()
    before = FILE.read_bytes()
    with pytest.raises(ValueError, match=words):
        KNOWN["hs71"].solve(checkpoint=FILE)
    assert FILE.read_bytes() == before


def test_flipped_bits_and_cuts_give_the_clear_error_or_the_same_run():
    expected = KNOWN["hs71"].solve(checkpoint=FILE, maxiter=2).solution.history
    sound, random = FILE.read_bytes(), np.random.default_rng(0)
    spoiled = [sound[:end] for end in random.integers(len(sound), size=30)]
    first_member, directory = (0, 200), (sound.index(b"PK\x01\x02"), len(sound))
    for span in (first_member, directory, (len(sound) - 90, len(sound)), (0, len(sound))):
        for place in random.integers(*span, size=60):
            spoiled.append(bytearray(sound))
            spoiled[-1][place] ^= 1 << random.integers(8)
    refusals = []
    for content in spoiled:
        FILE.write_bytes(content)
        try:
            assert KNOWN["hs71"].solve(checkpoint=FILE, maxiter=2).solution.history == expected
        except ValueError as error:
            refusals.append(str(error))
        assert FILE.read_bytes() == content
    assert len(refusals) > len(spoiled) / 2
    assert all("'run.npz' is damaged" in refusal for refusal in refusals)


def test_a_file_from_another_problem_is_refused():
    KNOWN["hs71"].solve(checkpoint=FILE, maxiter=2)
    with pytest.raises(ValueError, match="another problem: its bounds"):
        KNOWN["hs71"].solve(checkpoint=FILE, bounds=[(1, 6)] * 4)


def test_a_full_disk_gets_one_warning_and_keeps_the_last_good_file(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    KNOWN["hs71"].solve(checkpoint=FILE, maxiter=1)
    before = FILE.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.warns(UserWarning, match="No space left") as caught:
        assert KNOWN["hs71"].solve(checkpoint=FILE).success
    assert len(caught) == 1
    assert [path.read_bytes() for path in Path().iterdir()] == [before]
