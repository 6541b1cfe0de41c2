"""The cortical image that estimated sources imply, after He, Yao, Lian and Wu (2002)."""

import numpy as np

from headfem.alignment.coverage import covered
from headfem.forward.potential import potential_field
from headfem.head.head import Head
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.currents.image import CurrentImage
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.sensors import in_common_unit
from headfem.sources.kinds import Dipoles, Monopoles


def cortex_of_sources(head: Head, currents: CurrentImage, electrodes: Electrodes) -> CorticalImage:
    """The potential that estimated sources make, by one solve for each independent time course.

    ``electrodes`` are the first of the image's sensors. Any others are coils.
    """
    data = in_common_unit(currents.data, currents.electrodes)
    _, sizes, courses = np.linalg.svd(data, full_matrices=False)
    courses = courses[sizes > 1e-10 * sizes[0]]
    kind = Dipoles if currents.source == "dipole" else Monopoles
    found = potential_field(head, kind(currents.positions, currents.amplitude @ courses.T))
    sites = electrodes.positions
    level = (head.scalp.sampler(sites) @ found.scalp).mean(axis=0)
    errors = currents.left_out_error
    return CorticalImage(
        points=head.cortex.points,
        triangles=head.cortex.triangles,
        potential=(found.cortex - level) @ courses,
        times=currents.times,
        electrodes=electrodes,
        data=currents.data[: len(electrodes)],
        scalp=head.scalp,
        method=currents.method,
        parameter=currents.parameter,
        settings=currents.settings,
        std=None,
        resolution=None,
        covered=covered(head.cortex, sites),
        left_out_error=None if errors is None else errors[: len(electrodes)],
        suspects=currents.suspects,
        _head=head,
    )
