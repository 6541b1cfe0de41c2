"""Results that are kept in memory, each by one owner."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

_ABSENT: Any = object()
_under_way: dict[tuple[int, Any], Any] = {}  # a lock for each result that is being derived


class Latest[K, V]:
    """The result for the most recent key. Such results are large, so only one is kept."""

    def __init__(self) -> None:
        self._entry: tuple[K, V] | None = None

    def get(self, key: K, make: Callable[[], V]) -> V:
        """The kept result if it is for this key, or else a new one."""
        entry = self._entry
        if entry is None or entry[0] != key:
            entry = self._entry = None  # free the old result before the new one is made
            entry = self._entry = (key, make())
        return entry[1]


class Owner:
    """An object that keeps what the layers above it derive from it.

    Imports point one way, so a mesh cannot name the solver's classes in an attribute of its own.
    A table of weak references would not do: the results refer to their owner, and would keep it.
    """

    @cached_property
    def _derived(self) -> dict[Callable[..., Any], Any]:
        return {}


def derived[O: Owner, T](owner: O, make: Callable[[O], T]) -> T:
    """``make(owner)``, which is made once and lives as long as the owner does.

    ``make`` is a class or a module's function, and names the result.
    """
    results = owner._derived  # noqa: SLF001
    key = id(owner), make
    result: T = results.get(make, _ABSENT)
    if result is _ABSENT:
        try:
            with _under_way.setdefault(key, threading.RLock()):  # another thread may be making it
                if (result := results.get(make, _ABSENT)) is _ABSENT:
                    result = results[make] = make(owner)
        finally:
            _under_way.pop(key, None)
    return result


def forget(owner: Owner) -> None:
    """Let go of all that was derived from an owner. Whatever is needed again is made again."""
    owner._derived.clear()  # noqa: SLF001
