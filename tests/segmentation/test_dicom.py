"""DICOM series that pydicom writes, with the geometry of the standard's Image Plane module."""

import numpy as np
import pytest
from pydicom import Dataset, uid
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.segmentation.scan import read_scan

VALUES = np.random.default_rng(0).integers(0, 1000, (40, 50, 60), np.uint16)  # slice, row, column
VALUES[:, :12] = VALUES[:, -12:] = 0
SIDES = np.array([3.0, 2.5, 2.0])
AXES = Rotation.from_rotvec([10, 80, 5], degrees=True).as_matrix()  # along a row, down, across
CORNER = np.array([-60.0, -70.0, 50.0])  # in mm, with x to the left and y to the back


def write_series(folder, number=1, slices=range(40)):
    series = uid.generate_uid(entropy_srcs=[str(number)])
    for k in slices:
        data = Dataset()
        data.SOPClassUID = uid.MRImageStorage
        data.SOPInstanceUID = f"{series[:50]}.{k + 1}"
        data.SeriesInstanceUID = series
        data.Modality = "MR"
        data.SeriesNumber = number
        data.SeriesDescription = "mprage"
        data.InstanceNumber = k + 1
        data.ImageOrientationPatient = AXES.T[:2].ravel().round(8).tolist()
        data.ImagePositionPatient = (CORNER + k * SIDES[0] * AXES[:, 2]).round(6).tolist()
        data.PixelSpacing = SIDES[1:].tolist()
        data.SliceThickness = SIDES[0]
        data.set_pixel_data(VALUES[k], "MONOCHROME2", 12, generate_instance_uid=False)
        data.save_as(folder / f"IM{number}{7 * k % 40:04}", enforce_file_format=True)


@pytest.mark.parametrize("given", [".", "IM10000"])
def test_each_voxel_lies_where_the_standard_puts_it(tmp_path, given):
    write_series(tmp_path)
    indices = np.argwhere(VALUES > 0)[::97]
    places = (CORNER + (indices * SIDES)[:, ::-1] @ AXES.T) * [-1, -1, 1] / 1e3
    found = read_scan(tmp_path / given).image.at(places, order=0)
    np.testing.assert_array_equal(found, VALUES[*indices.T])


def test_a_folder_that_is_not_one_whole_series_is_refused(tmp_path):
    with pytest.raises(hf.HeadFemError, match="no DICOM series"):
        hf.segment_mri(tmp_path)
    write_series(tmp_path, slices=[*range(20), *range(23, 40)])
    with pytest.raises(hf.HeadFemError, match="Slices are missing"):
        hf.segment_mri(tmp_path)
    write_series(tmp_path)
    write_series(tmp_path, 2)
    with pytest.raises(hf.HeadFemError, match=r"2 series: 1_mprage.*2_mprage"):
        hf.segment_mri(tmp_path)
