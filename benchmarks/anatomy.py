"""Patches in other people, found on the template and on their own heads. See persons.py.

Each patch is added to real noise at five times its level. On the template the cap is known by its
names alone. It needs HEADFEM_TEST_DATA.
"""

import argparse
import sys
from itertools import cycle

import mne
import numpy as np
import persons
import real_cases
from common import heading, row

import headfem as hf
from headfem.core.names import match_names

ERROR = hf.ModelError()
SIZE = 5
WINDOW = (0.05, 0.15)


def percent(values):
    return f"{100 * np.mean(values):.0f} %"


def noises(data, seed):
    """Real averages of 64 channels without a response, and their rows among the persons' cap."""
    for case in real_cases.nulls(data, seed):
        if len(case.evoked.ch_names) == 64 and real_cases.over_baseline(case) < 2.4:
            rows = match_names(case.evoked.ch_names, persons.NAMES)
            names = [persons.NAMES[row] for row in rows]
            info = mne.create_info(names, case.evoked.info["sfreq"], "eeg")
            evoked = mne.EvokedArray(
                case.evoked.data, info, case.evoked.times[0], baseline=(None, 0)
            )
            yield real_cases.Case(case.name, evoked, WINDOW), rows


def scenes(person, noise, options):
    """Each patch's number, its average, and the size of its map there."""
    for k in range(0, len(person.radii), options.stride):
        case, rows = next(noise)
        evoked = real_cases.with_source(case, person.maps[rows, k], SIZE)
        added = evoked.data - case.evoked.data
        yield k, evoked, rows, added.std(axis=0).max() / person.maps[rows, k].std()


def by_names(head):
    return hf.align_electrodes(head, mne.create_info(persons.NAMES, 100, "eeg")).electrodes


def dipole(head, cap, evoked, centre):
    """The first dipole's distance, whether its ellipsoid holds the centre, and its half axis."""
    fit = hf.fit_dipoles(head, cap, evoked, window=WINDOW, model_error=ERROR)
    if not len(fit.positions):
        return np.inf, False, np.inf, 0
    offset, covariance = fit.positions[0] - centre, fit.covariance[0]
    held = offset @ np.linalg.solve(covariance, offset) < 7.815
    longest = np.sqrt(7.815 * np.linalg.eigvalsh(covariance)[-1])
    return np.linalg.norm(offset), held, longest, len(fit.positions)


def dipoles(data, options):
    heading("dipoles", "patch", "median distance", "in the ellipsoid", "half axis", "one dipole")
    template = hf.template_head("coarse")
    cap, found, radii = by_names(template), {"template": [], "own head": []}, []
    noise = cycle(list(noises(data, options.seed)))
    for person in persons.people(data, options.cache, options.half):
        own = hf.read_head(person.head_file)
        for k, evoked, _, _ in scenes(person, noise, options):
            radii.append(person.radii[k])
            found["template"].append(dipole(template, cap, evoked, person.centres[k]))
            found["own head"].append(dipole(own, person.cap, evoked, person.centres[k]))
    for name, table in found.items():
        for radius in (*persons.RADII, None):
            chosen = np.array(table)[np.isin(radii, radius or persons.RADII)]
            distance, _, longest, _ = 1e3 * np.median(chosen, axis=0)
            size = f"{1e3 * radius:.0f} mm" if radius else f"all {len(chosen)}"
            held, single = percent(chosen[:, 1]), percent(chosen[:, 3] == 1)
            row(name, size, f"{distance:.1f} mm", held, f"{longest:.0f} mm", single)


def images(data, options):
    heading("cortex on the template", "median error", "strongest 5 % in the band", "half-width")
    head = hf.template_head("coarse")
    cap, areas = by_names(head), head.cortex.areas
    imagers = {
        m: hf.cortical_imager(head, cap, m, model_error=ERROR) for m in ("adaptive", "tikhonov")
    }
    better = head.with_conductivities({"skull": 0.01})
    imagers["adaptive, skull 0.01 S/m"] = hf.cortical_imager(
        better, cap, "adaptive", model_error=ERROR
    )
    found = {method: [] for method in imagers}
    noise = cycle(list(noises(data, options.seed)))
    for person in persons.people(data, options.cache, options.half):
        potentials = person.cortex.sampler(head.cortex.points) @ person.potential
        for k, evoked, rows, size in scenes(person, noise, options):
            truth = size * (potentials[:, k] - person.maps[rows, k].mean())
            for method, imager in imagers.items():
                image = imager.apply(evoked, window=WINDOW)
                values = image.potential[:, evoked.time_as_index(np.mean(WINDOW), True)[0]]
                weights, under = areas * image.covered, np.flatnonzero(image.covered)
                error = np.sqrt(weights @ (values - truth) ** 2 / (weights @ truth**2))
                top = under[np.abs(truth[under]).argsort()[-len(under) // 20 :]]
                half = 1.96 * image.std[top]
                held = np.mean(np.abs(values - truth)[top] < half)
                found[method].append([error, held, np.median(half / np.abs(truth[top]))])
    for method, table in found.items():
        error, _, width = np.median(table, axis=0)
        row(method, f"{error:.0%}", percent(np.array(table)[:, 1]), f"{width:.2f}")


def sources(data, options):
    heading("sources on the template", "median distance of the peak", "90th centile")
    head = hf.template_head("coarse")
    cap, grid = by_names(head), head.source_space(spacing=0.007)
    imagers = {m: hf.current_imager(head, cap, grid, m, "dipole") for m in ("adaptive", "wmn")}
    found = {method: [] for method in imagers}
    noise = cycle(list(noises(data, options.seed)))
    for person in persons.people(data, options.cache, options.half):
        for k, evoked, _, _ in scenes(person, noise, options):
            for method, imager in imagers.items():
                image = imager.apply(evoked, window=WINDOW, noise_cov="auto")
                peak = image.peaks(1, time=np.mean(WINDOW)).positions[0]
                found[method].append(1e3 * np.linalg.norm(peak - person.centres[k]))
    for method, distances in found.items():
        row(method, *(f"{value:.1f} mm" for value in np.quantile(distances, [0.5, 0.9])))


def templates(data, options):
    """Each patch's map on a template beside its true one, and its dipole without noise."""
    heading("template", "median RDM", "median size over the truth", "median distance of the dipole")
    plain, folded = hf.template_head("coarse"), hf.template_head("coarse", folded=True)
    heads = {
        f"three layers, skull {s:g} S/m": plain.with_conductivities({"skull": s})
        for s in (0.004, 0.006, 0.01, 0.015)
    }
    heads["folded, its defaults"] = folded
    group = list(persons.people(data, options.cache, options.half))
    for name, head in heads.items():
        fields, table = hf.electrode_fields(head, by_names(head)), []
        for person in group:
            for k in range(0, len(person.radii), options.stride):
                (places, moments), truth = (
                    person.dipoles[k],
                    person.maps[:, k] - person.maps[:, k].mean(),
                )
                if head.contains(places).all():
                    guess = fields.potential(hf.Dipoles(places, moments))
                    rdm = np.linalg.norm(
                        guess / np.linalg.norm(guess) - truth / np.linalg.norm(truth)
                    )
                    found = hf.fit_dipoles(fields, None, truth, 1).positions[0]
                    table.append(
                        [rdm, guess.std() / truth.std(), np.linalg.norm(found - person.centres[k])]
                    )
        rdm, size, distance = np.median(table, axis=0)
        row(name, f"{rdm:.0%}", f"{size:.2f}", f"{1e3 * distance:.1f} mm")


STUDIES = {f.__name__: f for f in (dipoles, images, sources, templates)}


def main(words):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--half", choices=("tuning", "report"), default="report")
    parser.add_argument("--cache", default="out/people", help="keep the simulated people here")
    parser.add_argument("--stride", type=int, default=1, help="take one patch in so many")
    options = parser.parse_args(words)
    options.seed = 1 if options.half == "tuning" else 4
    real_cases.run_studies(STUDIES, options)


if __name__ == "__main__":
    main(sys.argv[1:])
