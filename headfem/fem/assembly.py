"""The matrix of a bilinear form over cells, as this rank's rows.

DOLFINx's assembler uses one core. So a rank that is alone runs the form's kernel in threads,
if it is one integral over the cells of one Lagrange space. DOLFINx assembles any other form.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from headfem.compiled.loops import arrays_of, library, run
from headfem.core.parallel import in_threads
from headfem.fem.backend import MPI, compile_form, dolfinx
from headfem.fem.route import is_stock, trying_fast_path
from headfem.fem.rows import product, shares_of


def assemble(form: Any, onto: sparse.csr_array | None = None) -> sparse.csr_array:
    """A UFL form's matrix, plus that of another form on the same space. Neither may be changed."""
    compiled = compile_form(form)
    if MPI.COMM_WORLD.size == 1 and not is_stock() and _fits_threads(form):
        with trying_fast_path():
            return _in_threads(compiled, onto)
    rows = by_dolfinx(compiled)
    return rows if onto is None else onto + rows


def by_dolfinx(form: Any) -> sparse.csr_array:
    """The matrix of a compiled form, on any number of ranks."""
    from dolfinx.fem.petsc import assemble_matrix

    matrix = assemble_matrix(form)
    matrix.assemble()
    starts, columns, values = matrix.getValuesCSR()
    rows = sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))
    matrix.destroy()
    return rows


def _fits_threads(form: Any) -> bool:
    """Whether ``assembly.c`` can run the form: it knows one kernel, and no facets."""
    integral, *others = form.integrals()
    test, trial = (argument.ufl_function_space() for argument in form.arguments())
    elements = [each.ufl_element() for each in (*form.arguments(), *form.coefficients())]
    alike = all(
        (other.integral_type(), other.subdomain_id(), other.metadata())
        == ("cell", integral.subdomain_id(), integral.metadata())
        for other in (integral, *others)
    )
    plain = all(
        not element.is_mixed and element.family_name == "P" and element.degree <= 2
        for element in elements
    )
    return alike and plain and test is trial and not isinstance(integral.subdomain_id(), tuple)


def _in_threads(form: Any, onto: sparse.csr_array | None) -> sparse.csr_array:
    space, geometry = form.function_spaces[0], form.mesh.geometry
    together, nodes = space.dofmap.bs, geometry.dofmaps[0]
    dofs = (
        together * space.dofmap.map()[:, :, None] + np.arange(together, dtype=np.int32)
    ).reshape(len(nodes), -1)
    like = _pattern(dofs) if onto is None else onto
    starts, columns, _ = arrays_of(like, like.dtype)
    columns.flags.writeable = False  # matrices share them, and SciPy likes to sort in place
    values = np.zeros(like.nnz) if onto is None else onto.data.copy()

    ((key, coefficients),) = dolfinx.fem.pack_coefficients(form).items()
    cells = np.asarray(form._cpp_object.domains(*key), np.int32)  # noqa: SLF001
    kernel = form.ufcx_form.form_integrals[0].tabulate_tensor_float64
    given = (
        int(form.module.ffi.cast("intptr_t", kernel)),
        *(len(cells), cells, nodes, geometry.x, dofs),
        *(coefficients.shape[1], coefficients, dolfinx.fem.pack_constants(form)),
        *(starts, columns, values),
    )
    loop = library(Path(__file__).with_suffix(".c"), NODES=nodes.shape[1], DOFS=dofs.shape[1])
    in_threads(
        lambda rows: run(loop.assemble, *rows, *given, np.zeros(like.shape[1], np.uint8)),
        shares_of(like),
    )
    return sparse.csr_array((values, columns, starts), like.shape)


def _pattern(dofs: NDArray[np.int32]) -> sparse.csr_array:
    """An entry for every two unknowns that share a cell."""
    starts = np.arange(0, dofs.size + 1, dofs.shape[1], dtype=np.int32)
    in_cell = sparse.csr_array((np.ones(dofs.size, bool), dofs.ravel(), starts))
    return product(in_cell.T.tocsr(), in_cell)
