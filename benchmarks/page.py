"""Puts a suite's tables into the results page, between that suite's markers."""

from pathlib import Path

END = "<!-- end -->"


def update(page: Path, suite: str, tables: str) -> None:
    """Replace what lies between `<!-- suite: NAME -->` and the next `<!-- end -->`."""
    before, marker, rest = page.read_text(encoding="utf-8").partition(f"<!-- suite: {suite} -->")
    _, end, after = rest.partition(END)
    if not end:
        print(f"\n{page} is unchanged: add <!-- suite: {suite} --> and {END} to it.")
        return
    page.write_text(f"{before}{marker}\n\n{tables.strip()}\n\n{END}{after}", encoding="utf-8")
