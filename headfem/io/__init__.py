"""Private layer: files in and out, and the adapter to MNE."""

__all__: list[str] = []
