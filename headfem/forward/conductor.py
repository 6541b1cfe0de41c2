"""One interface for a meshed head, stored fields, exact spheres and a user's own matrix.

Only this module asks which of them it was given.
"""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.alignment.seat import SphereOutline, reading_points, seated
from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.core.log import note, step
from headfem.core.memo import Latest, Owner, derived
from headfem.core.parallel import meanwhile, world
from headfem.core.settings import petsc_setting
from headfem.files.cache import Entry
from headfem.forward.fields import ElectrodeFields, solution_of
from headfem.geometry.surface import Surface, icosphere
from headfem.head.head import Head, check_head
from headfem.head.scaling import with_scaled
from headfem.head.series import degree_zero, sphere_transfer
from headfem.head.spheres import SphereModel
from headfem.head.template_cache import cached_on
from headfem.sensors.electrodes import (
    SHAPE,
    Electrodes,
    altered,
    check_electrodes,
    pack_electrodes,
    same_contacts,
)
from headfem.sensors.sensors import Sensors
from headfem.sources.kinds import locate_sources

if TYPE_CHECKING:
    from headfem.fem.forward import Fields


MATRIX_ALONE = (
    "A matrix does not tell what another skull would change. Leave it out, so that the head is "
    "solved, or give ModelError(skull=1)."
)


class Conductor(Owner):
    """Seated sensors on a volume conductor. Nothing is solved before it is asked for."""

    head: Head | None = None
    anatomy: Head | SphereModel  # what the user gave, where it was more than a matrix
    cortex: Surface
    scalp: Surface | None = None

    @property
    def sensors(self) -> Sensors:
        """What the rows of the gain belong to."""
        raise NotImplementedError

    def gain(self, positions: Floats, dipolar: bool = True) -> Floats:
        """(sensors, sources, 3) in V/(A·m), or (sensors, sources, 1) in V/A, on any reference."""
        raise NotImplementedError

    def scaled(self, factor: float, tissue: str = "skull", rough: bool = False) -> "Conductor":
        """The conductor with one tissue's conductivity times this factor.

        A ``rough`` one only sizes an error bar, so its solves may stop early.
        """
        raise NotImplementedError


class ElectricConductor(Conductor):
    """A conductor whose sensors are all electrodes."""

    electrodes: Electrodes

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.electrodes)

    @cached_property
    def transfer(self) -> Floats:
        """T (electrodes, cortex points). Each row sums to one."""
        raise NotImplementedError

    @property
    def raw_transfer(self) -> Floats:
        """T with any ripple between neighbouring points left in. A rough conductor has only this.

        It reads a smooth image as T does, and so tells what another skull would change.
        """
        return self.transfer

    def scaled(
        self, factor: float, tissue: str = "skull", rough: bool = False
    ) -> "ElectricConductor":
        raise HeadFemError(MATRIX_ALONE)


class GivenGain(ElectricConductor):
    """Electrodes whose gain the user gave, for sources that are fixed."""

    def __init__(self, electrodes: Electrodes, gain: Floats) -> None:
        self.electrodes = electrodes
        self._gain = gain.reshape(*gain.shape[:2], -1)

    def gain(self, positions: Floats, dipolar: bool = True) -> Floats:
        assert self._gain.shape[1:] == (len(positions), 3 if dipolar else 1)
        return self._gain


class MeshedConductor(ElectricConductor):
    """Finite elements of this order, with sensors that are seated already."""

    head: Head

    def __init__(
        self,
        head: Head,
        electrodes: Electrodes,
        order: int = 2,
        source_model: str = "harmonic",
        rough: bool = False,
    ) -> None:
        self.head = self.anatomy = head
        self.cortex = head.cortex
        self.scalp = head.scalp
        self.electrodes = electrodes
        self.order = int(order)
        self.source_model = source_model
        self._rough = rough
        self._why = ", with another skull" if rough else ""
        self._fields: Fields | None = None

    @classmethod
    def solved(cls, fields: "Fields") -> "MeshedConductor":
        """The conductor whose fields these are."""
        conductor = cls(fields.head, fields.electrodes, fields.order, fields.source_model)
        conductor._fields = fields
        return conductor

    @property
    def fields(self) -> "Fields":
        """Each electrode's field, which is solved for when it is first needed."""
        if self._fields is None:
            self._fields = self._solve()
        return self._fields

    def _solve(self) -> "Fields":
        options = self.order, self.source_model, self._rough

        def solve() -> Entry:
            found = solve_fields(self.head, self.electrodes, *options)
            return {"nodes": found.nodes, "values": found.values, "strengths": found.strengths}

        with step(f"Solving for the fields of {len(self.electrodes)} electrodes{self._why}"):
            from headfem.fem.forward import Fields, solve_fields

            inputs = pack_electrodes(self.electrodes), options
            # Under MPI each rank has only its share of the fields, which no other run could use.
            arrays = solve() if world() else cached_on(self.head, "fields", inputs, solve)
        return Fields(self.head, self.electrodes, self.order, self.source_model, **arrays)

    def gain(self, positions: Floats, dipolar: bool = True) -> Floats:
        if self._fields is None and not self._rough:  # a rough one follows an exact one
            locate_sources(self.head, positions)  # refuses those outside the brain before the solve
            if world() is None:  # the solver's set-up leaves a core free for the sources' weights
                from headfem.fem.recovery import recovery_of

                given = self.head, self.order, self.source_model
                with meanwhile(lambda: recovery_of(*given).in_turn(positions, dipolar)) as weighed:
                    fields = self.fields
                    _ = weighed()
                return fields.read(positions, dipolar)
        return self.fields.read(positions, dipolar)

    @cached_property
    def transfer(self) -> Floats:
        return self._through_cortex["transfer"]

    @property
    def raw_transfer(self) -> Floats:
        return self._through_cortex["currents"].T if self.order == 2 else self.transfer

    @cached_property
    def _through_cortex(self) -> Entry:
        if self.head.enclosed.all():
            raise HeadFemError(
                "This head has no layer outside its cortex. Add a skull and a scalp."
            )

        def solve() -> Entry:
            from headfem.fem.forward import cortex_currents, transfer_of

            currents = cortex_currents(self.head, self.electrodes, self.order, self._rough)
            found: Entry = {"currents": np.asarray(currents / currents.sum(axis=0), np.float32)}
            if not (self._rough and self.order == 2):
                found["transfer"] = transfer_of(self.head, currents, self.order)
            return found

        count = len(self.electrodes)
        with step(f"Solving for the transfer from the cortex to {count} electrodes{self._why}"):
            inputs = pack_electrodes(self.electrodes), self.order, self._rough
            return cached_on(self.head, "transfer", inputs, solve)

    def scaled(
        self, factor: float, tissue: str = "skull", rough: bool = False
    ) -> "MeshedConductor":
        head = with_scaled(self.head, factor, tissue)
        return MeshedConductor(head, self.electrodes, self.order, self.source_model, rough)


class SphereConductor(ElectricConductor):
    """The exact series, with sensors that are seated already."""

    anatomy: SphereModel

    def __init__(self, model: SphereModel, electrodes: Electrodes) -> None:
        if np.isfinite(electrodes.impedances).any():
            raise HeadFemError(
                "The exact series has no contact impedances. Give mesh_spheres(model) as the head."
            )
        self.anatomy = model
        self.electrodes = electrodes
        self.cortex = cortex_of(model)
        self.scalp = icosphere(model.radii[-1], 4)
        self._points, self._mean = reading_points(SphereOutline(model), electrodes)

    def gain(self, positions: Floats, dipolar: bool = True) -> Floats:
        model = self.anatomy
        points = self._points
        if dipolar:
            at_points = model.dipole_gain(points, positions).reshape(len(points), -1)
        else:
            at_points = model.monopole_gain(points, positions)
            at_points += degree_zero(model, points, positions)
        return (self._mean @ at_points).reshape(len(self.electrodes), len(positions), -1)

    @cached_property
    def transfer(self) -> Floats:
        return self._mean @ sphere_transfer(self.anatomy, self.cortex, self._points)

    def scaled(
        self, factor: float, tissue: str = "skull", rough: bool = False
    ) -> "SphereConductor":
        return SphereConductor(with_scaled(self.anatomy, factor, tissue), self.electrodes)


def conductor_of(
    head: Any, electrodes: Electrodes | None, order: int = 2, source_model: str = "harmonic"
) -> ElectricConductor:
    """Seat sensors on a head or on spheres, or pick them from stored fields (None for all)."""
    check_elements(order, source_model)
    if isinstance(head, ElectricConductor):
        return head
    if isinstance(head, ElectrodeFields):
        fields = _stored_for(solution_of(head), electrodes)
        if (order, source_model) not in ((fields.order, fields.source_model), (2, "harmonic")):
            note("The fields keep their own order and source model. Give the head to change them.")
        conductor = MeshedConductor.solved(fields)
        if electrodes is not None and electrodes.slip:
            conductor.electrodes = altered(conductor.electrodes, slip=electrodes.slip)
        return conductor
    if not isinstance(head, SphereModel):
        check_head(head)
    check_electrodes(electrodes)
    assert electrodes is not None
    if isinstance(head, SphereModel):
        return SphereConductor(head, seated(SphereOutline(head), electrodes))
    return MeshedConductor(head, seated(head, electrodes), order, source_model)


def scalp_conductor(
    head: Any, electrodes: Electrodes, transfer: ArrayLike | None
) -> ElectricConductor:
    """A conductor for scalp electrodes alone. With their transfer matrix, a cortex will do."""
    check_electrodes(electrodes)
    kinds = zip(electrodes.names, electrodes.kinds, strict=True)
    if implanted := [name for name, kind in kinds if kind != "scalp"]:
        raise HeadFemError(f"{listing(implanted)} are not on the scalp. Pick the scalp electrodes.")
    matrix = None if transfer is None else _checked(transfer, cortex_of(head), electrodes)
    if not isinstance(head, Surface):
        anatomy = head.head if isinstance(head, ElectrodeFields) else head
        conductor = (kept_conductor if matrix is None else conductor_of)(anatomy, electrodes)
    elif matrix is None:
        raise HeadFemError("A cortex alone says nothing of the skull. Give a head, or transfer=.")
    else:
        conductor = ElectricConductor()
        conductor.cortex = head
        conductor.electrodes = electrodes
    if matrix is not None:
        conductor.transfer = matrix
    return conductor


def cortex_of(head: Any) -> Surface:
    """The cortex of a head, of spheres or of stored fields, or a surface itself."""
    if isinstance(head, SphereModel):
        return icosphere(head.radii[0], 5)
    return head if isinstance(head, Surface) else meshed_head(head).cortex


def meshed_head(head: Any) -> Head:
    """A head, or that of stored fields or of a conductor. Anything else is refused."""
    return check_head(head.head if isinstance(head, ElectrodeFields | MeshedConductor) else head)


def with_stored_contacts(head: Any, electrodes: Electrodes) -> Electrodes:
    """The electrodes with the radii and impedances of stored fields, if the head is such."""
    if not isinstance(head, ElectrodeFields):
        return electrodes
    stored = head.electrodes.pick(electrodes.names)
    contacts = {member: getattr(stored, member) for member in ("radii", "impedances", *SHAPE)}
    return altered(electrodes, **contacts)


def meshed_or_none(head: Any) -> Head | None:
    """The mesh of a head or of stored fields, or None for spheres and for a matrix alone."""
    return meshed_head(head) if isinstance(head, Head | ElectrodeFields | MeshedConductor) else None


def check_elements(order: int, source_model: str = "harmonic") -> None:
    """Refuse an order or a source model that does not exist."""
    check_choice("order", order, (1, 2))
    check_choice("source_model", source_model, ("harmonic", "partial integration"))


def _stored_for(fields: "Fields", electrodes: Electrodes | None) -> "Fields":
    """The stored fields of these electrodes, which must lie where they were solved for."""
    if electrodes is None:
        return fields
    check_electrodes(electrodes)
    picked = fields.pick(electrodes.names)
    stored = picked.electrodes
    head = fields.head
    same = same_contacts(stored, electrodes)
    if not same.all():
        raise HeadFemError(
            f"The field of {stored.names[same.argmin()]} was solved for another impedance, radius, "
            "shape or kind of electrode. Give the head instead of the fields, to solve again."
        )
    near = 1e-3 * np.ptp(head.points, axis=0).max()
    if np.abs(electrodes.positions - stored.positions).max() > near:
        moved = np.linalg.norm(seated(head, electrodes).positions - stored.positions, axis=1)
        if moved.max() > near:
            raise HeadFemError(
                f"{stored.names[moved.argmax()]} lies {1e3 * moved.max():.1f} mm from where its "
                "field was solved. Give the head instead of the fields, to solve again."
            )
    return picked


def _checked(transfer: ArrayLike, cortex: Surface, electrodes: Electrodes) -> Floats:
    matrix = as_floats("transfer", transfer)
    shape = (len(electrodes), len(cortex.points))
    if matrix.shape != shape or not np.isfinite(matrix).all():
        raise HeadFemError(
            f"transfer has shape {matrix.shape}. Give finite values of shape {shape}: a row for "
            "each electrode and a column for each point of the cortex."
        )
    sums = matrix.sum(axis=1, keepdims=True)
    if np.ptp(sums) > 0.05 or min(abs(sums.mean()), abs(sums.mean() - 1)) > 0.05:
        raise HeadFemError(
            f"The rows of transfer sum to between {sums.min():.3g} and {sums.max():.3g}. A uniform "
            "cortex gives a uniform scalp: they must sum to 1, or to 0 if referenced."
        )
    return np.asarray(matrix + (1 - sums) * cortex.areas / cortex.areas.sum())


def kept_conductor(head: Any, electrodes: Electrodes | None) -> ElectricConductor:
    """``conductor_of``, kept with the head so that more data for the same cap cost no solve."""
    if isinstance(head, Head | ElectrodeFields):
        kept = derived(head, _latest_conductor)
        return kept.get((electrodes, petsc_setting()), lambda: conductor_of(head, electrodes))
    if isinstance(head, SphereModel) and isinstance(electrodes, Electrodes):
        return _sphere_conductor(head, electrodes)
    return conductor_of(head, electrodes)


def _latest_conductor(_: Owner) -> Latest[tuple[Electrodes | None, str | None], ElectricConductor]:
    return Latest()


@lru_cache(maxsize=2)  # spheres are values, which own nothing
def _sphere_conductor(model: SphereModel, electrodes: Electrodes) -> ElectricConductor:
    return conductor_of(model, electrodes)
