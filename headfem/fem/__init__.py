"""Private layer: weak forms, solvers, sources and sensors on DOLFINx and PETSc."""

__all__: list[str] = []
