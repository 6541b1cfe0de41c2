"""Private layer: tetrahedral heads from spheres, surfaces and label volumes."""

__all__: list[str] = []
