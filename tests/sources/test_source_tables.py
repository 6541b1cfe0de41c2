"""Tables of source positions, however their columns are laid out."""

import numpy as np
import pytest

import headfem as hf
from headfem.sources.tables import read_source_table


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "sources.csv").write_text(text)
        return read_source_table(tmp_path / "sources.csv")

    return from_text


@pytest.mark.parametrize(
    ("text", "directed"),
    [
        ("10 -20 35", False),
        ("Sources\nZ;Y;X\n35,0;-20,0;10,0", False),
        ("name,x (m),y (m),z (m),remark\nleft,0.01,-0.02,0.035,checked", False),
        ("cluster,X_MNI,Y_MNI,Z_MNI,F,size\n1,10,-20,35,9.1,40", False),
        ("x,y,z,F,size,q\n10,-20,35,9.1,40,0.01", False),
        ("x_vox,y_vox,z_vox,mni_x,mni_y,mni_z\n1,2,3,10,-20,35", False),
        ("Pos X [cm];Pos Y [cm];Pos Z [cm]\n1;-2;3,5", False),
        ("x,y,z\n1 cm,-2 cm,3.5cm", False),
        ("x,y,z\ncm,cm,cm\n1,-2,3.5", False),
        ("insula 10 -20 35", False),
        ("10,-20,35,0,0.6,0.8,left insula", True),
        ("10 -20 35 0 0.6 0.8", True),
        ("n_z,n_y,n_x,x_cm,y_cm,z_cm\n0.8,0.6,0,1,-2,3.5", True),
        ("x,y,z,u,v,w\n10,-20,35,0,0.6,0.8", True),
    ],
)
def test_columns_and_units_go_by_the_header(read, text, directed):
    positions, directions = read(text)
    np.testing.assert_allclose(positions, [[0.01, -0.02, 0.035]])
    assert directions.tolist() == [[0, 0.6, 0.8]] if directed else directions is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.01 -0.02 0.035", "seem to be in metres"),
        ("x,y,z\n1,,3\n1,2,3", "Line 2"),
        ("x (m),y (mm),z (m)\n1,2,3", "mixes units"),
        ("1O,-2O,35\n1,2,3", "Line 1"),
        ("a,b,c,d,e,f\n1,10,-20,35,4,5", "header with no x"),
        ("x,y,z\n1 cm,2 cm,3 cm\n10 mm,2 cm,3 cm", "Line 3 .* mm in a column of cm"),
        ("1 2", "2 columns"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(hf.HeadFemError, match=words):
        read(text)
