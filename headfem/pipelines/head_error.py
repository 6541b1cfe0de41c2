"""What a job does about its uncertain head: it carries the error, or calibrates the skull."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from headfem.calibration.conductivity import conductivity_in
from headfem.core.log import note
from headfem.forward.conductor import Conductor, meshed_head
from headfem.forward.gain_errors import GainErrors, for_head
from headfem.forward.joint import sensing
from headfem.head.head import on_same_mesh
from headfem.inverse.model_error import EXACT, ModelError
from headfem.recordings.measurement import Measurement


@dataclass(frozen=True)
class HeadError:
    """The errors that bars allow for, and whether to estimate the skull from the data first."""

    model_error: ModelError = EXACT
    calibrate: bool = False

    def on(
        self, conductor: Conductor, measured: Measurement
    ) -> tuple[GainErrors, dict[str, dict[str, Any]]]:
        """The conductor to use with its errors, and any calibration's table for the record.

        A calibration's interval replaces the error of the skull.
        """
        if not self.calibrate:
            return GainErrors(conductor, self.model_error), {}
        placement = self.model_error.placement or ModelError().placement
        skull = conductivity_in(conductor, measured, "skull", placement)
        table = {
            "skull_S_per_m": skull.value,
            "interval_S_per_m": skull.interval,
            "maps": skull.maps,
            "reason": skull.reason,
        }
        if skull.interval is None:
            note(f"{skull} The head keeps its own.")
            return GainErrors(conductor, self.model_error), {"calibration": table}
        note(str(skull))
        # The fitted conductivity has taken up the error of the skull's thickness.
        head = on_same_mesh(meshed_head(skull.head), thickness_error=1.0)
        calibrated = sensing(head, conductor.sensors.electrodes, conductor.sensors.coils)
        low, high = skull.interval
        factor = round(float(np.sqrt(high / low)), 2)
        model_error = replace(for_head(self.model_error, conductor.head), skull=factor)
        return GainErrors(calibrated, model_error), {"calibration": table}
