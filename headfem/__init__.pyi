from .alignment.align import Alignment, align_electrodes, read_electrodes
from .cauchy.solution import CauchySolution, solve_cauchy
from .core.errors import HeadFemError
from .drawing.plots import plot_surface
from .forward.compare import compare
from .forward.fields import ElectrodeFields, electrode_fields
from .forward.lead_field import LeadField, lead_field, transfer_matrix
from .forward.mne_forward import make_forward_solution
from .forward.potential import PotentialField, potential_field
from .geometry.surface import Surface, spiral_points
from .head.series import SphereModel
from .imaging.cortex.imager import CorticalImage, CorticalImager, cortical_imager
from .imaging.currents.imager import CurrentImage, CurrentImager, current_imager
from .imaging.ecog import ecog_grid, interpolate_ecog, predict_scalp
from .localisation.depth.estimate import DepthEstimate, estimate_depth
from .meshing.convert import Head, read_head
from .meshing.options import Opening, mesh_labels, mesh_spheres, mesh_surfaces, template_head
from .pipelines.load import load
from .recordings.read import read_evoked
from .sensors.electrodes import Electrodes
from .sources.kinds import Dipoles, Monopoles, Patch, VolumeCurrent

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
