"""The one place that loads DOLFINx, and the compilation of forms."""

from contextlib import suppress
from typing import Any

from headfem.compiled.code_cache import building, stored_libraries
from headfem.compiled.compiler import why_not_compiled
from headfem.core.errors import HeadFemError
from headfem.core.launch import starting_mpi
from headfem.core.parallel import end_together_on_failure
from headfem.core.signals import restore_signals

try:
    with starting_mpi():
        import h5py  # noqa: F401  (loaded after DOLFINx, it would bind to the wrong HDF5 and fail)

        with suppress(ModuleNotFoundError):
            import dolfinx_solver  # noqa: F401  (the wheel must load MPI first; conda has no need)
        import basix.ufl
        import dolfinx
        import ufl
        from mpi4py import MPI
        from petsc4py import PETSc
except ImportError as error:
    raise HeadFemError(
        f"DOLFINx does not load ({error}). On Linux x86-64, pip installs it as dolfinx-solver-real;"
        " elsewhere, make headfem's environment.yml with conda."
    ) from error

__all__ = [
    "MPI",
    "PETSc",
    "basix",
    "compile_form",
    "dolfinx",
    "ufl",
]

end_together_on_failure()
restore_signals()


def compile_form(form: Any) -> Any:
    """Compile a UFL form, or a nested list of them, or take it from the cache."""
    with building("forms") as folder:
        # FFCx takes a module from its folder if the source and a mark of success lie beside it.
        for name, file in stored_libraries("forms").items():
            (folder / name).symlink_to(file.absolute())
            for suffix in (".c", ".c.cached"):
                (folder / (name.partition(".")[0] + suffix)).touch()
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"]}
        try:
            return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)
        except Exception as error:
            raise HeadFemError(why_not_compiled(error)) from error
