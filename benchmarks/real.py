"""headfem beside MNE's methods on real recordings, on the coarse template.

It needs HEADFEM_TEST_DATA. MNE's methods get headfem's gain on the same grid of 7 mm, the same
window, and the shrunk covariance of the baseline. mne.fit_dipole fits the window's strongest
sample, on MNE's BEM of the same three layers. gamma-MAP stops at a change of 1e-4, not 1e-6, to
save time.
"""

import argparse
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
import real_cases
from common import heading, row
from scipy.spatial import KDTree

import headfem as hf
from headfem.core.log import collected_notes
from headfem.forward.mne_objects import discrete_sources
from headfem.head.fsaverage import read_fsaverage
from headfem.meshing.template import template_surfaces
from headfem.pipelines.prepare import match_cap

NEAR = 0.02  # in m, from the region
CLEAR = 3.0  # times the baseline


class Setting:
    """One cap on the template, with what each method prepares for it."""

    def __init__(self, evoked, folded=False):
        self.head = template(folded)
        self.cap = hf.align_electrodes(self.head, match_cap(evoked).cap).electrodes
        self.fields = hf.electrode_fields(self.head, self.cap)
        self.grid = self.head.source_space(spacing=0.007)
        self.sources = hf.current_imager(self.fields, self.cap, self.grid, "adaptive", "dipole")

    def info(self, evoked):
        info = mne.create_info(list(self.cap.names), evoked.info["sfreq"], "eeg")
        sites = dict(zip(self.cap.names, self.cap.positions, strict=True))
        info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
        return info

    def for_mne(self, evoked):
        """The average with the cap's positions, and the covariance of its baseline."""
        values = evoked.get_data(list(self.cap.names))[None]
        epochs = mne.EpochsArray(values, self.info(evoked), tmin=evoked.times[0])
        epochs.set_eeg_reference(projection=True).apply_proj()
        start, end = evoked.baseline or (None, 0)
        covariance = mne.compute_covariance(
            epochs, tmin=start, tmax=end, method="shrunk", rank="info"
        )
        return epochs.average(), covariance

    def forward(self, evoked):
        return hf.make_forward_solution(evoked.info, None, discrete_sources(self.grid), self.fields)


@cache
def template(folded=False):
    return hf.template_head("coarse", folded=folded)


_SETTINGS = {}


def setting(evoked, folded=False):
    key = tuple(evoked.ch_names), folded
    if key not in _SETTINGS:
        _SETTINGS[key] = Setting(evoked, folded)
    return _SETTINGS[key]


@cache
def bem():
    """MNE's BEM of the template's own three layers."""
    layers = template_surfaces(*read_fsaverage()[:2], 0.0135)[::-1]
    surfaces = [
        mne.surface.complete_surface_info(
            {"rr": s.points, "tris": s.triangles, "id": kind, "sigma": sigma, "coord_frame": 5}
        )
        for s, kind, sigma in zip(layers, (4, 3, 1), (0.3, 0.006, 0.3), strict=True)
    ]
    return mne.make_bem_solution(surfaces)


def inside(times, window):
    half = (times[1] - times[0]) / 2
    return (times > window[0] - half) & (times < window[1] + half)


def dipoles(case, on):
    return hf.fit_dipoles(on.fields, None, case.evoked, window=case.window).positions[:1]


def adaptive(case, on):
    image = on.sources.apply(case.evoked, window=case.window)
    return on.grid[[np.sum(image.strength[:, inside(image.times, case.window)] ** 2, 1).argmax()]]


def fit_dipole(case, on):
    evoked, covariance = on.for_mne(case.evoked)
    peak = evoked.times[np.argmax(evoked.data.std(axis=0) * inside(evoked.times, case.window))]
    same = mne.transforms.Transform("head", "mri")
    return mne.fit_dipole(evoked.crop(peak, peak), covariance, bem(), same)[0].pos


def eloreta_of(evoked, covariance, forward):
    inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, covariance, depth=None)
    return mne.minimum_norm.apply_inverse(evoked, inverse, method="eLORETA").data


def eloreta(case, on):
    evoked, covariance = on.for_mne(case.evoked)
    strengths = eloreta_of(evoked.crop(*case.window), covariance, on.forward(evoked))
    return on.grid[[np.sum(strengths**2, axis=1).argmax()]]


def gamma_map(case, on):
    evoked, covariance = on.for_mne(case.evoked)
    evoked.crop(*case.window)
    try:
        found = mne.inverse_sparse.gamma_map(evoked, on.forward(evoked), covariance, 0.2, tol=1e-4)
    except RuntimeError:  # it keeps no source
        return np.empty((0, 3))
    return on.grid[found.vertices[0][[np.sum(found.data**2, axis=1).argmax()]]]


METHODS = {
    "`fit_dipoles`": dipoles,
    "adaptive sources": adaptive,
    "`mne.fit_dipole`": fit_dipole,
    "eLORETA": eloreta,
    "gamma-MAP": gamma_map,
}


def regions(data, options):
    """The distance in mm from each method's strongest source to the true region."""
    methods = {k: f for k, f in METHODS.items() if f.__name__ in options.methods}
    heading("recording", "over baseline", "by chance", *methods)
    clear, passed = [], []
    for case in real_cases.responses(data):
        on, region = setting(case.evoked), KDTree(case.region)
        misses = [
            region.query(method(case, on))[0].min(initial=np.inf) for method in methods.values()
        ]
        ratio, chance = real_cases.over_baseline(case), np.mean(region.query(on.grid)[0] < NEAR)
        cells = ("none" if miss == np.inf else f"{1e3 * miss:.0f}" for miss in misses)
        row(case.name, f"{ratio:.1f}", f"{chance:.0%}", *cells)
        clear.append(ratio > CLEAR)
        passed.append(np.less(misses, NEAR))
    for name, chosen in (("clear", np.array(clear)), ("weak", ~np.array(clear))):
        row(
            f"within 20 mm, of {chosen.sum()} {name}",
            "",
            "",
            *np.sum(passed, 0, where=chosen[:, None]),
        )


def nulls(data, options):
    """Real noise alone, and with one source added at five times its level."""
    rng = np.random.default_rng(options.seed)
    found, long, right = [], [], []
    for case in real_cases.nulls(data, options.seed):
        on, evoked = setting(case.evoked), case.evoked
        found.append(len(hf.fit_dipoles(on.fields, None, evoked, window=case.window).positions))
        if "words" not in case.name:  # those hold a response later
            long.append(len(hf.fit_dipoles(on.fields, None, evoked).positions))
        under = on.head.cortex.project(on.grid).distances
        place = rng.choice(on.grid[(under > 0.008) & (under < 0.03) & (on.grid[:, 2] > 0)])
        pattern = hf.lead_field(on.fields, None, place).apply(rng.standard_normal(3))
        added = real_cases.with_source(case, pattern, 5)
        right.append(len(hf.fit_dipoles(on.fields, None, added, window=case.window).positions) == 1)
    row(f"of {len(found)} nulls, get a dipole", f"{np.mean(np.greater(found, 0)):.0%}")
    row(f"of {len(long)}, over all of 500 ms", f"{np.mean(np.greater(long, 0)):.0%}")
    row("one source at 5 times the noise: the right count", f"{np.mean(right):.0%}")


def left_out(data, options):
    """Each fifth of the electrodes is predicted from the others, over the samples after time 0."""
    heading("error over that of spherical splines", "adaptive", "Tikhonov")
    table = []
    for name, evoked in real_cases.averages(data):
        on = setting(evoked)
        imagers = [hf.cortical_imager(on.head, on.cap, m) for m in ("adaptive", "tikhonov")]
        values, after = evoked.get_data(list(on.cap.names)), evoked.times > 0
        errors = np.zeros(3)
        for fold in range(5):
            hidden = np.arange(len(on.cap)) % 5 == fold
            others = mne.EvokedArray(
                values.copy(), on.info(evoked), evoked.times[0], baseline=evoked.baseline
            )
            others.info["bads"] = np.array(on.cap.names)[hidden].tolist()
            truth = others.data[hidden] - others.data[~hidden].mean(axis=0)
            guesses = [each.transfer[hidden] @ each.apply(others).potential for each in imagers]
            splines = others.interpolate_bads(origin=(0, -0.018, 0.005)).data
            guesses.append(splines[hidden] - splines[~hidden].mean(axis=0))
            errors += [np.sum((guess - truth)[:, after] ** 2) for guess in guesses]
        table.append(np.sqrt(errors[:2] / errors[2]))
        row(name, *(f"{ratio:.2f}" for ratio in table[-1]))
    for name, summary in (("median", np.median), ("mean", np.mean), ("worst", np.max)):
        row(name, *(f"{ratio:.2f}" for ratio in summary(table, axis=0)))


def halves(data, options):
    """The correlation of two images of the sources' strength, from odd and from even trials."""
    heading("odd against even trials", "adaptive, grid", "adaptive, folds", "eLORETA, grid")
    table = []
    for name, odd, even, window in real_cases.halves(data):
        on, folded = setting(odd), setting(odd, folded=True)
        sheet = folded.head.cortical_sheet
        on_folds = hf.current_imager(
            folded.fields, folded.cap, sheet, "adaptive", orientation="loose"
        )
        images = []
        for half in (odd, even):
            evoked, covariance = on.for_mne(half)
            strengths = [
                each.apply(half, window=window).strength for each in (on.sources, on_folds)
            ]
            strengths.append(eloreta_of(evoked, covariance, on.forward(evoked)))
            images.append(
                [np.linalg.norm(s[:, inside(half.times, window)], axis=1) for s in strengths]
            )
        table.append([np.corrcoef(*pair)[0, 1] for pair in zip(*images, strict=True)])
        row(name, *(f"{value:.2f}" for value in table[-1]))
    row("median", *(f"{value:.2f}" for value in np.median(table, axis=0)))


def eyes(data, options):
    """Real blinks and saccades should be named, and sources behind the forehead should not."""

    def named(evoked, window):
        with collected_notes(shown=False) as notes:
            hf.fit_dipoles(setting(evoked).fields, None, evoked, 1, window)
        return any("eyes" in text for text in notes)

    for case in real_cases.eye_movements(data):
        row(case.name, "named" if named(case.evoked, case.window) else "missed")
    rng, taken = np.random.default_rng(options.seed), []
    for case in real_cases.nulls(data, options.seed):
        if "words" in case.name:  # these were cleaned
            on = setting(case.evoked)
            for place in rng.choice(on.grid[(on.grid[:, 1] > 0.04) & (on.grid[:, 2] < 0.02)], 3):
                pattern = hf.lead_field(on.fields, None, place).apply(rng.standard_normal(3))
                taken.append(named(real_cases.with_source(case, pattern, 5), case.window))
    row(f"of {len(taken)} sources behind the forehead, taken for eyes", f"{np.mean(taken):.0%}")


def calibration(data, options):
    """The skull from the real ICA maps of EEGLAB's sample."""
    file = Path(data, "eeglab-sample/eeglab_data_epochs_ica.set")
    ica, evoked = mne.preprocessing.read_ica_eeglab(file), hf.read_evoked(file)
    maps = ica.get_components()[[ica.ch_names.index(name) for name in evoked.ch_names]]
    on = setting(evoked)
    for count in (10, 20, 30):
        row(
            f"the first {count} maps",
            hf.estimate_conductivity(on.fields, None, 1e-6 * maps[:, :count]),
        )


STUDIES = {f.__name__: f for f in (regions, nulls, left_out, halves, eyes, calibration)}


def main(words):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--seed", type=int, default=3, help="1 and 2 are for tuning")
    parser.add_argument("--methods", nargs="+", default=[f.__name__ for f in METHODS.values()])
    options = parser.parse_args(words)
    real_cases.run_studies(STUDIES, options)


if __name__ == "__main__":
    main(sys.argv[1:])
