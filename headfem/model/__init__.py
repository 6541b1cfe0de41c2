"""Private layer: plain frozen data in SI units, and its geometry."""

__all__: list[str] = []
