"""Private layer: exact series for concentric shells."""

__all__: list[str] = []
