"""Private layer: inverse methods on plain matrices. It sees no mesh library."""

__all__: list[str] = []
