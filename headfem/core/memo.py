"""What a public object keeps for the rest of the package, without gaining a public member."""

from collections.abc import Callable
from typing import Any


def kept_with[T](owner: Any, name: str, key: Any, make: Callable[[], T]) -> T:
    """The result that the owner holds under this name for this key, or else a new one.

    A result may refer to its owner, so a table of weak references would never let go of it.
    """
    kept = vars(owner).setdefault("_kept", {})
    if name not in kept or kept[name][0] != key:
        kept.pop(name, None)  # free the old one first
        kept[name] = key, make()
    return kept[name][1]


def kept(owner: Any, name: str) -> Any:
    """What ``kept_with`` last gave this owner under this name."""
    return vars(owner)["_kept"][name][1]


class Later[T]:
    """A dataclass's field, None by default, that may be given as a function without arguments.

    The first reading calls that. ``vars`` gives what was stored, without calling it.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type) -> T | None:
        if instance is None:
            return None
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value

    def __set__(self, instance: Any, value: T | Callable[[], T | None] | None) -> None:
        vars(instance)[self._name] = value
