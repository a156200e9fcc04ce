"""Temporary changes to OpenMDAO's objects, which are always undone."""

from collections.abc import Iterable, Iterator, MutableMapping
from contextlib import contextmanager
from typing import Any

_ABSENT = object()


@contextmanager
def replaced(changes: Iterable[tuple[MutableMapping[Any, Any], Any, Any]]) -> Iterator[None]:
    """Set `mapping[key] = value` for each triple, for a while.

    With `vars(instance)` as the mapping, this replaces a method of that one instance.
    """
    originals = []
    try:
        for mapping, key, value in changes:
            originals.append((mapping, key, mapping.get(key, _ABSENT)))
            mapping[key] = value
        yield
    finally:
        for mapping, key, original in reversed(originals):
            if original is _ABSENT:
                mapping.pop(key, None)
            else:
                mapping[key] = original


def do_nothing(*args: Any, **kwargs: Any) -> None:
    """Stand in for a method whose work is already done."""
