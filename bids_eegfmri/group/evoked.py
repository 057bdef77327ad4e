"""Group EEG of one task: grand averages, tests between conditions, and Az over time."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats
from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.group import waves
from bids_eegfmri.group.cohort import SCANNED, Cohort, Files, setup_of, split, weights
from bids_eegfmri.notes import Note


def by_setup(cohort: Cohort, kind: str, what: str) -> Iterator[tuple[dict[str, str], Files]]:
    """Yield the entities and the comparable files of each way of recording."""
    setups = split(cohort.files(kind), lambda output: [setup_of(output)])
    for setup, files in setups.items():
        analysis = what if setup == SCANNED else f"{what} ({setup})"
        cohort.note_absent(files, analysis)
        prefixes = ("eeg.", "evoked.", *(("trials.",) if kind == "discriminator" else ()))
        files = cohort.same_settings(files, analysis, prefixes)
        plain = setup == SCANNED or (len(setups) == 1 and setup == "noscan")
        if files:
            yield {"task": cohort.task} | ({} if plain else {"acq": setup}), files


def grand_averages(cohort: Cohort, out: Writer, seed: int) -> None:
    for names, files in by_setup(cohort, "evoked", "grand average"):
        files = cohort.most_alike(files, "grand average", "EEG reference", _reference(cohort))
        read = {o.path: o.evokeds() for os in files.values() for o in os}
        if not read:
            continue
        people = [[e for o in outputs for e in read[o.path]] for outputs in files.values()]
        times_s = min((e.times for own in people for e in own), key=len)
        info = waves.info_for(waves.common_channels(people), 1 / (times_s[1] - times_s[0]))
        stacks: dict[str, list[Floats]] = {}
        for who, outputs in files.items():
            for condition in (
                conditions := dict.fromkeys(e.comment for own in people for e in own)
            ):
                found = [(o, e) for o in outputs for e in read[o.path] if e.comment == condition]
                if found:
                    data = [waves.aligned_uv(e, info, times_s) for _, e in found]
                    mean = np.average(data, axis=0, weights=weights([o for o, _ in found]))
                    stacks.setdefault(condition, []).append(mean)
                else:
                    cohort.leave_out(who, f"grand average of {condition}", "has no such trials")
        stacked = {condition: np.array(stacks[condition]) for condition in conditions}
        sidecar = {"Sources": cohort.uris(files), "Participants": list(files)}
        _write_averages(out, names, stacked, info, times_s, sidecar)
        plain = {c for os in files.values() for o in os for c in o.sidecar().get("Conditions", [])}
        differences = {name: data for name, data in stacked.items() if name not in plain}
        tests = _test_differences(cohort, differences, info, times_s, seed)
        if tests is not None:
            method = "cluster mass over time and neighbouring electrodes, by flipping signs"
            out.table(
                "evoked_clusters",
                names,
                tests,
                Method=method,
                Parameters=cohort.settings,
                **sidecar,
            )
        text = (
            "Grand averages weighed participants equally, on the electrodes that at least half of "
            "them had; a participant's few missing ones were interpolated by spherical splines."
        )
        cohort.notes.append(Note("method", text))


def mean_az(cohort: Cohort, out: Writer) -> None:
    for names, files in by_setup(cohort, "discriminator", "mean Az"):
        files = cohort.most_alike(
            files,
            "mean Az",
            "pair of types",
            lambda o: " and ".join(sorted(o.sidecar()["Conditions"])),
        )
        if files:
            table = pd.concat(
                [az_curve(outputs) for outputs in files.values()], axis=1
            ).sort_index()
            band = waves.mean_with_band(table.to_numpy().T)
            out.table(
                "group_az",
                names,
                pd.DataFrame({"time_s": table.index, **band}).round(4),
                Method="mean over participants",
                Sources=cohort.uris(files),
            )


def az_curve(outputs: list[Output]) -> pd.Series:
    """One participant's Az by time, averaged over their sessions."""
    contents = [output.sidecar() for output in outputs]
    curves = [pd.Series(c["Az"], np.round(c["Times"], 3), float) for c in contents]
    return pd.concat(curves, axis=1).mean(axis=1)


def _reference(cohort: Cohort) -> Callable[[Output], str]:
    """Averages against different electrodes cannot be averaged, unless they were re-referenced."""
    cleaned = cohort.files("clean")

    def describe(output: Output) -> str:
        if (chosen := output.sidecar().get("Parameters", {}).get("reference")) != "recorded":
            return str(chosen)
        own = cleaned.get(output.entities["sub"], [])
        return " and ".join(sorted({str(o.sidecar().get("EEGReference")).upper() for o in own}))

    return describe


def _write_averages(
    out: Writer,
    names: Mapping[str, str],
    stacked: Mapping[str, Floats],
    info: mne.Info,
    times_s: Floats,
    sidecar: Mapping[str, Any],
) -> None:
    evokeds, tables = [], []
    index = pd.MultiIndex.from_product(
        [info.ch_names, times_s.round(6)], names=["channel", "time_s"]
    )
    for condition, data in stacked.items():
        band = waves.mean_with_band(data)
        evoked = mne.EvokedArray(
            np.nan_to_num(band["mean"]) / 1e6, info, times_s[0], condition, len(data)
        )
        evokeds.append(evoked)
        columns = {
            k if k == "participants" else f"{k}_uv": v.ravel().round(4) for k, v in band.items()
        }
        tables.append(pd.DataFrame(columns, index).reset_index().assign(condition=condition))
    sidecar = {"Method": "mean over participants", **sidecar}
    with out.file("evoked", names, **sidecar) as path:
        mne.write_evokeds(path, evokeds, verbose="error")
    out.table(
        "group_evoked", names, pd.concat(tables).set_index("condition").reset_index(), **sidecar
    )


def _test_differences(
    cohort: Cohort, differences: Mapping[str, Floats], info: mne.Info, times_s: Floats, seed: int
) -> pd.DataFrame | None:
    settings, tables = cohort.settings, []
    for name, data in differences.items():
        if 2 ** (len(data) - 1) < 1 / settings.alpha:
            text = (
                f"{name} was not tested in the EEG: with n = {len(data)}, no cluster could reach "
                "significance."
            )
        elif not np.isfinite(data).all(axis=(0, 2)).any():
            text = f"{name} was not tested in the EEG: the participants share no electrode."
        else:
            table = waves.cluster_test(data, info, times_s, settings.permutations, seed)
            table.insert(0, "difference", name)
            tables.append(table[table.p_fwe <= settings.alpha].sort_values("p_fwe"))
            text = (
                "Differences between evoked responses were tested by cluster mass over time and "
                f"electrodes (threshold p < {waves.FORMING_P}, sign flips, MNE)."
            )
            cohort.notes.append(Note("method", text))
            continue
        cohort.notes.append(Note("warning", text))
    return pd.concat(tables).round(4) if tables else None
