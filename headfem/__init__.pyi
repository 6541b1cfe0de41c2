from .analytic.series import SphereModel
from .model.electrodes import Electrodes
from .model.errors import HeadFemError
from .model.measures import compare
from .model.surface import Surface
from .workflows.electrodes import Alignment, align_electrodes, read_electrodes
from .workflows.head import Head, read_head
from .workflows.meshing import Opening, mesh_labels, mesh_spheres, mesh_surfaces, template_head
from .workflows.recordings import read_evoked

__version__: str
