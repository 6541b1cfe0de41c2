"""Private layer: the command line."""

__all__: list[str] = []
