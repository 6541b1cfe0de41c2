import numpy as np
import pytest

import headfem as hf
from headfem.recordings.times import sample_at


def test_data_without_times_take_only_a_samples_number():
    data = np.ones((3, 10))
    assert sample_at(data, None, 4.0) == 4
    with pytest.raises(hf.HeadFemError, match=r"no times.*0 to 9"):
        sample_at(data, None, 0.1)
