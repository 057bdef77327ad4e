"""The tables of a paper for one task: components, and rank tests on what participants measured."""

from collections.abc import Callable, Iterator
from dataclasses import asdict

import pandas as pd

from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.group import peaks, ranks
from bids_eegfmri.group.cohort import SCANNED, Cohort, Files
from bids_eegfmri.group.evoked import az_curve, by_setup
from bids_eegfmri.group.ranks import Outcome
from bids_eegfmri.notes import Note

Row = tuple[str, str, Outcome]
"""The comparison, what was measured, and the result."""
Reader = Callable[[Output], pd.DataFrame]

MEASURES = ["latency_ms", "amplitude_uv"]
P300_S = (0.25, 0.5)  # Goldman et al. give the ratio of Az for this stretch too
EACH = "participant_id"


def compare(cohort: Cohort, out: Writer) -> None:
    names = {"task": cohort.task}
    read = _peak_reader(cohort)
    components, files = _components(cohort, read)
    if len(components):
        sidecar = {"Sources": cohort.uris(files), "Parameters": cohort.settings}
        out.table("components", names, components.round(3), Method="mean over sessions", **sidecar)
        grouped = components.groupby(["recording", "condition", "component"], sort=False)[MEASURES]
        table = grouped.agg(["mean", "std"]).round(3)
        table.columns = [f"{name}_{'sd' if how == 'std' else how}" for name, how in table]
        table = table.assign(participants=grouped.size()).reset_index()
        out.table("component_summary", names, table, Method="mean and SD", **sidecar)
    rows = [
        *_component_tests(cohort, components),
        *_scan_tests(cohort, read),
        *_quality_tests(cohort),
    ]
    rows += [*_az_ratios(cohort), *_power_removed(cohort), *_distances(cohort)]
    if rows:
        table = pd.DataFrame([{"comparison": c, "measure": m, **asdict(o)} for c, m, o in rows])
        method = "two-sided tests by SciPy, not corrected for their number"
        out.table(
            "group_tests",
            names,
            table,
            Method=method,
            Parameters=cohort.settings,
            Sources=cohort.uris(files),
        )


def _gathered(files: Files, read: Reader = Output.table) -> pd.DataFrame:
    tables = [
        read(o).assign(**{EACH: f"sub-{who}"}) for who, outputs in files.items() for o in outputs
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _is_named(output: Output) -> bool:
    return bool(output.sidecar().get("Parameters", {}).get("components"))


def _peak_reader(cohort: Cohort) -> Reader:
    """Peaks found without settings are named by each person's own latency, so match them first."""
    files = cohort.files("evoked_peaks")
    found = _gathered({who: [o for o in own if not _is_named(o)] for who, own in files.items()})
    waves = peaks.common_waves(found) if len(found) else {}
    if len(found):
        text = (
            "Without evoked.components, participants' peaks were matched by sign and latency. "
            "That narrows their spread; name the components before publishing their latencies."
        )
        cohort.notes.append(Note("info", text))

    def read(output: Output) -> pd.DataFrame:
        table = output.table().dropna(subset="component")
        suffix = "" if "latency_ms" in table else "_noscan"
        return table if _is_named(output) else peaks.renamed(table, waves, suffix)

    return read


def _components(cohort: Cohort, read: Reader) -> tuple[pd.DataFrame, Files]:
    tables, used = [], dict[str, list[Output]]()
    for names, files in by_setup(cohort, "evoked_peaks", "components"):
        if len(table := _gathered(files, read)):
            tables.append(table.assign(recording=names.get("acq", SCANNED)))
        used |= {who: used.get(who, []) + outputs for who, outputs in files.items()}
    if not tables:
        return pd.DataFrame(), used
    table = pd.concat(tables)
    grouped = table.groupby([EACH, "recording", "condition", "component"], sort=False)
    channels = grouped["channel"].agg(lambda names: " ".join(dict.fromkeys(names)))
    return grouped[MEASURES].mean().assign(channel=channels).reset_index(), used


def _component_tests(cohort: Cohort, table: pd.DataFrame) -> Iterator[Row]:
    """Kruskal-Wallis across conditions, recordings and groups, after Kruggel et al. (2000)."""
    if table.empty:
        return
    table = table[~table["condition"].str.contains(" - ", regex=False)]
    factors = ["condition", "recording"]
    if between := cohort.settings.between:
        groups = cohort.people[between].dropna().astype(str)
        table = table.assign(group=table[EACH].str.removeprefix("sub-").map(groups))
    for factor in [*factors, *["group"] * bool(between)]:
        for keys, part in table.groupby(["component", *(f for f in factors if f != factor)]):
            for measure in MEASURES if part[factor].nunique() > 1 else ():
                samples = {str(level): rows[measure] for level, rows in part.groupby(factor)}
                yield f"across {factor}s", f"{', '.join(keys)}: {measure}", ranks.kruskal(samples)
    for keys, part in table.groupby(["component", *factors]):
        if published := cohort.settings.reference_latencies_ms.get(keys[0]):
            outcome = ranks.against_published(part["latency_ms"], *published)
            yield "against published", f"{', '.join(keys)}: latency_ms", outcome


def _scan_tests(cohort: Cohort, read: Reader) -> Iterator[Row]:
    """Scanning against no scanning, after Comi et al. (2005)."""
    for _, files in by_setup(cohort, "scan_comparison", "scan against no scan"):
        for keys, part in _gathered(files, read).groupby(["condition", "component"]):
            people = part.groupby(EACH).mean(numeric_only=True)
            what, name = "scan against no scan", ", ".join(keys)
            for measure, unit in (("latency", "ms"), ("amplitude", "uv")):
                scan, quiet = people[f"{measure}_scan_{unit}"], people[f"{measure}_noscan_{unit}"]
                yield what, f"{name}: {measure}_{unit}", ranks.wilcoxon(scan - quiet)
                yield what, f"{name}: {measure}_{unit}", ranks.spearman(scan, quiet)
            yield what, f"{name}: lag_ms", ranks.wilcoxon(people["lag_ms"])
            yield what, f"{name}: r", ranks.summary(people["r"])
            if "r_even" in people:
                yield what, f"{name}: lag_ms, even trials", ranks.wilcoxon(people["lag_even_ms"])
                yield what, f"{name}: r, even trials", ranks.summary(people["r_even"])
                loss = people["r_even"] - people["r_odd_even_noscan"]
                yield what, f"{name}: that r minus odd against even", ranks.wilcoxon(loss)


def _quality_tests(cohort: Cohort) -> Iterator[Row]:
    """What pulse removal gains, and how well odd and even trials agree (Comi et al., 2005)."""
    for names, files in by_setup(cohort, "evoked_quality", "quality of the averages"):
        table = _gathered(files, lambda output: pd.DataFrame(output.sidecar()["Summary"]))
        for condition, part in table.groupby("condition") if len(table) else ():
            numbers = part.drop(columns=["condition", "channel"]).set_index(EACH).astype(float)
            people, name = numbers.groupby(EACH).mean(), f"{condition}, {names.get('acq', SCANNED)}"
            gain = people["snr"] - people["snr_before_pulse"]
            if gain.count():
                yield "after minus before pulse removal", f"{name}: snr", ranks.wilcoxon(gain)
            if "pulse_r" in people and people["pulse_r"].count():
                what = "before against after pulse removal"
                yield what, f"{name}: lag_ms", ranks.wilcoxon(people["pulse_lag_ms"])
                yield what, f"{name}: r", ranks.summary(people["pulse_r"])
            yield "odd against even", f"{name}: lag_ms", ranks.wilcoxon(people["odd_even_lag_ms"])
            yield "odd against even", f"{name}: r", ranks.summary(people["odd_even_r"])


def _az_ratios(cohort: Cohort) -> Iterator[Row]:
    """Az while scanning over Az without, after Goldman et al."""
    setups = {n.get("acq", SCANNED): f for n, f in by_setup(cohort, "discriminator", "mean Az")}
    inside = setups.pop(SCANNED, {})
    for setup, outside in setups.items():
        curves = [
            (az_curve(inside[who]), az_curve(outside[who])) for who in outside if who in inside
        ]
        for name, (start_s, stop_s) in (("all windows", (0, None)), ("250 to 500 ms", P300_S)):
            ratios = [
                a.loc[start_s:stop_s].mean() / b.loc[start_s:stop_s].mean() for a, b in curves
            ]
            if ratios:
                yield f"Az, scan over {setup}", f"{name}: ratio", ranks.summary(pd.Series(ratios))


def _power_removed(cohort: Cohort) -> Iterator[Row]:
    def read(output: Output) -> pd.DataFrame:
        content = output.sidecar()
        return pd.DataFrame(content.get("PowerRemoved") if content["GradientArtifact"] else None)

    table = _gathered(cohort.files("cleaning_quality"), read)
    for hz, part in table.groupby("Frequency") if len(table) else ():
        shares = part["Share"].astype(float).groupby(part[EACH]).mean()
        yield "artifact power removed", f"{hz:g} Hz: share", ranks.summary(shares)


def _distances(cohort: Cohort) -> Iterator[Row]:
    """How far the EEG's peaks lie from the fMRI's, after Strobbe et al."""
    for _, files in by_setup(cohort, "concordance", "distance between peaks"):
        table = _gathered(files).dropna(subset="distance_mm")
        for keys, part in table.groupby(["method", "condition", "contrast"]):
            people = part.groupby(EACH)["distance_mm"].mean()
            name = f"{', '.join(dict.fromkeys(map(str, keys)))}: distance_mm"
            yield "EEG against fMRI peak", name, ranks.summary(people)
