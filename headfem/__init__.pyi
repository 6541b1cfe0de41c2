from .analytic.series import SphereModel
from .model.electrodes import Electrodes
from .model.errors import HeadFemError
from .model.measures import compare
from .model.sources import Dipoles, Monopoles, Patch, VolumeCurrent
from .model.surface import Surface, spiral_points
from .workflows.cauchy import CauchySolution, solve_cauchy
from .workflows.cortical import CorticalImage, CorticalImager, cortical_imager
from .workflows.currents import CurrentImage, CurrentImager, current_imager
from .workflows.depth import DepthEstimate, estimate_depth
from .workflows.ecog import ecog_grid, interpolate_ecog, predict_scalp
from .workflows.electrodes import Alignment, align_electrodes, read_electrodes
from .workflows.fields import ElectrodeFields, electrode_fields
from .workflows.forward import LeadField, lead_field, transfer_matrix
from .workflows.head import Head, read_head
from .workflows.meshing import Opening, mesh_labels, mesh_spheres, mesh_surfaces, template_head
from .workflows.mne_forward import make_forward_solution
from .workflows.plots import plot_surface
from .workflows.potential import PotentialField, potential_field
from .workflows.recordings import read_evoked
from .workflows.stored import load

__version__: str

__all__ = [
    "Alignment",
    "CauchySolution",
    "CorticalImage",
    "CorticalImager",
    "CurrentImage",
    "CurrentImager",
    "DepthEstimate",
    "Dipoles",
    "ElectrodeFields",
    "Electrodes",
    "Head",
    "HeadFemError",
    "LeadField",
    "Monopoles",
    "Opening",
    "Patch",
    "PotentialField",
    "SphereModel",
    "Surface",
    "VolumeCurrent",
    "align_electrodes",
    "compare",
    "cortical_imager",
    "current_imager",
    "ecog_grid",
    "electrode_fields",
    "estimate_depth",
    "interpolate_ecog",
    "lead_field",
    "load",
    "make_forward_solution",
    "mesh_labels",
    "mesh_spheres",
    "mesh_surfaces",
    "plot_surface",
    "potential_field",
    "predict_scalp",
    "read_electrodes",
    "read_evoked",
    "read_head",
    "solve_cauchy",
    "spiral_points",
    "template_head",
    "transfer_matrix",
]
