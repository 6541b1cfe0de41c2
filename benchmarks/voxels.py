"""A judge of meshes of labels that needs no mesh: finite volumes on the voxels themselves.

It shares no code with headfem. It keeps the staircase and any leak of the labels, so it ranks two
meshes of one volume, and is no exact answer.
"""

import nibabel
import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree


def voxel_gain(file, conductivities, electrodes, sources):
    """The gain (electrodes, clear sources, 3) in V/(A·m), and which sources are clear.

    ``conductivities`` go by label, with 0 for air. A clear source has one tissue all round it.
    """
    image = nibabel.load(file)
    labels, to_m = np.asarray(image.dataobj).astype(int), image.affine[:3] / 1e3
    (side,) = set(np.linalg.norm(to_m[:, :3], axis=0))
    sigma = np.array(conductivities)[labels]
    parts = ndimage.label(sigma > 0)[0]
    body = parts == np.bincount(parts[parts > 0]).argmax()
    number = np.where(body, np.cumsum(body).reshape(body.shape) - 1, -1)

    def in_voxels(points):
        return np.linalg.solve(to_m[:, :3], (points - to_m[:, 3]).T).T

    skin = np.argwhere(body & ~ndimage.binary_erosion(ndimage.binary_fill_holes(body)))
    contacts = number[tuple(skin[KDTree(skin).query(in_voxels(electrodes))[1]].T)]
    at = in_voxels(sources)
    corner = np.floor(at).astype(int)
    cubes = np.array([labels[i - 1 : i + 3, j - 1 : j + 3, k - 1 : k + 3] for i, j, k in corner])
    clear = np.ptp(cubes, axis=(1, 2, 3)) == 0

    gain, field = np.zeros((len(contacts), clear.sum(), 3)), np.zeros(body.shape)
    for row, potential in enumerate(potentials(conductances(sigma, number, side), contacts), 1):
        field[body] = potential
        slopes = [ndimage.map_coordinates(g, at[clear].T, order=1) for g in np.gradient(field)]
        gain[row] = np.transpose(slopes) @ np.linalg.inv(to_m[:, :3])
    return gain, clear


def conductances(sigma, number, side):
    """The matrix of Kirchhoff's law. Two voxels that share a face conduct in series."""
    count, matrix = number.max() + 1, 0
    for axis in range(3):
        n, s = np.moveaxis(number, axis, 0), np.moveaxis(sigma, axis, 0)
        both = (n[1:] >= 0) & (n[:-1] >= 0)
        series = 2 * side / (1 / s[1:][both] + 1 / s[:-1][both])
        matrix += sparse.csr_array((series, (n[1:][both], n[:-1][both])), (count, count))
    matrix += matrix.T
    return sparse.csr_array(sparse.diags_array(matrix.sum(axis=1)) - matrix)


def potentials(matrix, contacts):
    """Those of a unit current from each contact but the first, to the first."""
    from headfem.fem.backend import PETSc

    matrix[contacts[0], contacts[0]] *= 2  # a path to ground
    entries = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    operator, ksp = PETSc.Mat().createAIJ(matrix.shape, csr=entries), PETSc.KSP().create()
    ksp.setOperators(operator)
    ksp.setType("cg")
    ksp.pc.setType("gamg")
    ksp.pc.setGAMGType("agg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=1e-6)
    ksp.setErrorIfNotConverged(True)
    load, solution = operator.createVecs()
    for contact in contacts[1:]:
        load.set(0)
        load.array[[contact, contacts[0]]] = 1, -1
        ksp.solve(load, solution)
        yield solution.array
