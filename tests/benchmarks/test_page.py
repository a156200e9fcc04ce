"""The results page has a place for each suite, and an update touches that place alone."""

from pathlib import Path

from benchmarks import page
from benchmarks.__main__ import SUITES


def test_an_update_replaces_only_its_own_tables(tmp_path):
    def text(first):
        return f"<!-- suite: a -->\n\n{first}\n\n<!-- end -->\n<!-- suite: b -->kept<!-- end -->"

    path = tmp_path / "results.md"
    path.write_text(text("old"))
    page.update(path, "a", "\nnew\n")
    page.update(path, "missing", "lost")
    assert path.read_text() == text("new")


def test_each_suite_has_its_place():
    text = (Path(__file__).parents[2] / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    assert [suite for suite in SUITES if f"<!-- suite: {suite} -->" not in text] == []
