"""The lead field and the transfer matrix against the series, and against peers."""

import re
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import headfem as hf

FOUR = hf.SphereModel((0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43))


def cap(count, radius=0.092, kind="scalp"):
    names = [f"{kind}{i}" for i in range(count)]
    return hf.Electrodes(names, radius * hf.spiral_points(count), kinds=kind)


def shell_of(radius, count=60):
    directions = np.random.default_rng(1).normal(size=(count, 3))
    return radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def percent(head, model, electrodes, positions, **options):
    truth = hf.lead_field(model, electrodes, positions, **options).gain
    ours = hf.lead_field(head, electrodes, positions, **options).gain
    return 100 * hf.compare(ours, truth).relative


@pytest.fixture(scope="module")
def four():
    return hf.mesh_spheres(FOUR)


@pytest.fixture(scope="module")
def fields(four):
    return hf.electrode_fields(four, cap(128))


@pytest.mark.parametrize(
    ("eccentricity", "most"), [(0.1, 0.15), (0.7, 0.15), (0.9, 0.15), (0.99, 0.5)]
)
def test_default_lead_field(fields, eccentricity, most):
    assert np.median(percent(fields, FOUR, cap(128), shell_of(0.078 * eccentricity))) < most


def test_fine_lead_field():
    electrodes = cap(32)
    fields = hf.electrode_fields(hf.mesh_spheres(FOUR, "fine"), electrodes)
    for eccentricity, most in ((0.9, 0.05), (0.99, 0.1)):
        errors = percent(fields, FOUR, electrodes, shell_of(0.078 * eccentricity))
        assert np.median(errors) < most
        assert errors.max() < 0.5


def test_monopoles(fields):
    assert percent(fields, FOUR, cap(128), shell_of(0.07), source="monopole").max() < 0.15


def test_error_falls_at_the_order_of_the_elements(three_shells):
    """An element's own gradient is wrong by O(h^p). The harmonic fit follows the nodes' values,
    whose error is O(h^(p + 1))."""
    sizes, electrodes, positions = (0.02, 0.014, 0.0095), cap(8), shell_of(0.068, 150)
    heads = [hf.mesh_spheres(three_shells, size) for size in sizes]
    sizes = [head.enclosed.sum() ** (-1 / 3) for head in heads]  # as the brain's cells came out
    truth = hf.lead_field(three_shells, electrodes, positions).gain
    for order, model, least in (
        (1, "partial integration", 0.75),
        (2, "partial integration", 1.6),
        (2, "harmonic", 2.7),
    ):
        gains = (
            hf.lead_field(head, electrodes, positions, order=order, source_model=model).gain
            for head in heads
        )
        errors = [np.median(hf.compare(gain, truth).relative) for gain in gains]
        assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] > least, (order, model, errors)


@pytest.mark.parametrize(("order", "most"), [(2, 0.5), (1, 3)])
def test_transfer_carries_the_cortex_to_the_scalp(four, order, most):
    electrodes, positions = cap(16), np.vstack([shell_of(0.078 * e, 4) for e in (0.3, 0.8)])
    transfer = hf.transfer_matrix(four, electrodes, order=order)
    carried = np.tensordot(transfer, FOUR.dipole_gain(four.cortex.points, positions), 1)
    truth = FOUR.dipole_gain(electrodes.positions, positions)
    worst = 100 * (np.linalg.norm(carried - truth, axis=0) / np.linalg.norm(truth, axis=0)).max()
    print(f"transfer in P{order}: worst {worst:.2f}%")
    assert worst < most


def test_contacts_on_and_inside_the_cortex(four):
    depths = np.linspace(0.01, 0.074, 12)[:, None]
    deep = hf.Electrodes(map(str, range(12)), depths * hf.spiral_points(12), kinds="seeg")
    electrodes = cap(8) + cap(12, 0.078, "ecog") + deep
    fields = hf.electrode_fields(four, electrodes)
    beside_a_contact = deep.positions + np.array([0.001, 0, 0])
    positions = np.vstack([shell_of(0.03), shell_of(0.07), beside_a_contact])
    for source in ("dipole", "monopole"):
        ours, truth = (
            hf.lead_field(head, electrodes, positions, source=source).gain
            for head in (fields, FOUR)
        )
        for kind, most in ((slice(8, 20), 0.003), (slice(20, 32), 0.001)):
            miss = np.linalg.norm((ours - truth)[kind], axis=0) / np.linalg.norm(
                truth[kind], axis=0
            )
            print(f"{source}s at {electrodes.kinds[kind.start]}: median {np.median(miss):.3%}")
            assert np.median(miss) < most
            assert np.percentile(miss, 90) < 5 * most


def test_anisotropy_against_stretched_spheres(ball, three_shells):
    """Under x → F x, a conductivity σ becomes σ F Fᵀ / det F, and a dipole q becomes F q."""
    stretch = np.array([[1.4, 0.3, 0], [0, 0.8, 0.2], [0.1, 0, 1.0]])
    tensor = stretch @ stretch.T / np.linalg.det(stretch)
    head = replace(ball, points=ball.points @ stretch.T).with_conductivities(
        {tissue.name: tissue.conductivity * tensor for tissue in ball.tissues}
    )
    electrodes, positions = cap(16), shell_of(0.072)
    stretched = hf.Electrodes(electrodes.names, electrodes.positions @ stretch.T)
    gain = hf.lead_field(head, stretched, positions @ stretch.T).gain @ stretch
    truth = hf.lead_field(three_shells, electrodes, positions).gain
    error = np.median(hf.compare(gain, truth).relative)
    print(f"one tensor: median {error:.2%}")
    assert error < 0.005


def test_drifting_tensors_against_bent_spheres(ball, three_shells):
    """The same holds for a smooth map, with its Jacobian as F. Each cell has its own tensor."""

    def bent(x):
        return x + 2 * x[:, [1, 2, 0]] ** 2

    def jacobian(x):
        return np.eye(3) + 4 * np.eye(3)[[1, 2, 0]] * x[:, None, :]

    f = jacobian(ball.points[ball.cells].mean(axis=1))
    sigma = (ball.conductivity / np.linalg.det(f))[:, None, None] * (f @ f.swapaxes(1, 2))
    head = replace(ball, points=bent(ball.points)).with_conductivities(sigma)
    electrodes, positions = cap(16), shell_of(0.068)
    moved = hf.Electrodes(electrodes.names, bent(electrodes.positions))
    truth, errors = hf.lead_field(three_shells, electrodes, positions).gain, []
    for model in ("harmonic", "partial integration"):
        gain = hf.lead_field(head, moved, bent(positions), source_model=model).gain
        straightened = np.einsum("esi,sij->esj", gain, jacobian(positions))
        errors.append(np.median(hf.compare(straightened, truth).relative))
    print(f"a tensor by cell: median {errors[0]:.2%}, by partial integration {errors[1]:.2%}")
    assert errors[0] < np.minimum(0.01, errors[1] / 1.5)


def test_sources_in_a_thin_tissue():
    model = hf.SphereModel((0.075, 0.078, 0.080, 0.086, 0.092), (0.14, 0.33, 1.79, 0.01, 0.43))
    head = hf.mesh_spheres(model, tissues=("white", "grey", "csf", "skull", "scalp"))
    fields = hf.electrode_fields(head, cap(16))
    for radius in (0.0748, 0.0752, 0.0765, 0.0778):
        errors = percent(fields, model, cap(16), shell_of(radius))
        print(f"thin tissue, at {1e3 * radius:.1f} mm: median {np.median(errors):.2f}%")
        assert np.median(errors) < 0.5, radius
        assert errors.max() < 3, radius


def test_grey_matter_from_a_label_volume(tmp_path):
    model = hf.SphereModel((0.072, 0.077, 0.080, 0.086, 0.092), (0.14, 0.33, 1.79, 0.01, 0.43))
    radii = np.linalg.norm(np.indices((195,) * 3) - 97, axis=0) / 1e3
    labels = 5 - np.searchsorted(model.radii, radii).astype(np.uint8)
    affine = nibabel.affines.from_matvec(np.eye(3), [-97] * 3)
    nibabel.Nifti1Image(labels, affine).to_filename(tmp_path / "five.nii")
    head, positions = hf.mesh_labels(tmp_path / "five.nii", "mcx"), shell_of(0.0745, 200)
    errors = percent(head, model, cap(8), positions)
    print(f"grey matter from labels: median {np.median(errors):.2f}%, worst {errors.max():.1f}%")
    assert np.median(errors) < 1 and errors.max() < 8
    sheet = head.cortical_sheet
    radii = np.linalg.norm(sheet.points, axis=1)
    assert np.abs(radii - 0.0745).max() < 0.0005  # half a voxel from the middle
    assert np.einsum("ij,ij->i", sheet.normals, sheet.points / radii[:, None]).min() > 0.95


def test_a_disc_reads_the_mean_over_its_area(ball, three_shells):
    centres, radius, position = cap(8), 0.015, 0.06 * hf.spiral_points(8)[:1]
    everywhere = 0.092 * hf.spiral_points(200_000)
    under = radius > np.linalg.norm(everywhere[:, None] - centres.positions, axis=2).T
    truth = np.array(
        [three_shells.dipole_gain(everywhere[u], position).mean(axis=0) for u in under]
    )
    discs = hf.Electrodes(centres.names, centres.positions, radii=radius)
    assert hf.compare(hf.lead_field(ball, discs, position).gain, truth).relative.max() < 0.006
    points = three_shells.dipole_gain(centres.positions, position)
    assert hf.compare(points, truth).relative.max() > 0.02


def test_real_head_against_openmeeg(data, sample_head):
    peer = np.load(data / "mne-sample/derived/openmeeg_gain.npz")
    electrodes = hf.Electrodes(map(str, range(60)), peer["electrodes"])
    gain = hf.lead_field(sample_head, electrodes, peer["positions"]).gain
    assert np.median(hf.compare(gain, peer["gain"]).relative) < 0.003


def test_beside_duneuro_on_its_own_mesh(data):
    """DUNEuro's figures are of P1. Its subtraction beats our P1, and our P2 beats that with
    eight times the unknowns. The dipoles are deep, which is the easy case."""
    folder, centre = data / "duneuro-sphere", 0.127
    tissues = {0: "scalp", 1: "skull", 2: "csf", 3: "brain"}
    sigma = dict(zip(tissues.values(), FOUR.conductivities[::-1], strict=True))
    head = hf.read_head(
        folder / "test_sphere_tet.msh", tissues=tissues, conductivities=sigma, unit="mm"
    )
    points = np.loadtxt(folder / "test_sphere_electrodes.txt") / 1e3
    electrodes = hf.Electrodes(map(str, range(200)), points)
    positions, moments = np.hsplit(np.loadtxt(folder / "test_sphere_dipoles.txt"), 2)
    positions = positions / 1e3
    on_sphere = 0.092 * (points - centre) / np.linalg.norm(points - centre, axis=1, keepdims=True)
    truth = (FOUR.dipole_gain(on_sphere, positions - centre) * moments).sum(axis=2)
    eccentricities = np.linalg.norm(positions - centre, axis=1) / 0.078
    print(f"eccentricity {eccentricities.min():.2f} to {eccentricities.max():.2f}")

    pairs = np.sort(head.cells[:, np.transpose(np.triu_indices(4, 1))].reshape(-1, 2))
    unknowns = {1: len(head.points), 2: len(head.points) + len(np.unique(pairs, axis=0))}
    ours, theirs = {}, {}
    for model in ("partial_integration", "venant", "subtraction"):
        text = (folder / f"ref_out_eeg_forward_cg_tetrahedron_{model}.txt").read_text()
        theirs[model] = rdm = np.array(re.findall(r'rdm = "(.+)"', text), dtype=float)
        print(f"DUNEuro P1, {model}: RDM {rdm.min():.3%} to {rdm.max():.3%}")
    for order, model in ((1, "partial integration"), (1, "harmonic"), (2, "harmonic")):
        gain = hf.lead_field(head, electrodes, positions, order=order, source_model=model).gain
        ours[order, model] = rdm = hf.compare((gain * moments).sum(axis=2), truth).rdm
        print(f"P{order}, {model}, {unknowns[order]:,}: RDM {rdm.min():.3%} to {rdm.max():.3%}")

    # The same elements and source model must make the same error, dipole by dipole.
    assert ours[1, "partial integration"] == pytest.approx(theirs["partial_integration"], rel=0.001)
    assert np.all(ours[1, "harmonic"] < theirs["venant"])
    assert np.all(ours[2, "harmonic"] < theirs["subtraction"])
