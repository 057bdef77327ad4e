"""The steps of the group level. Each is handed its own copy of the task's cohort."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bids_eegfmri.engine.plan import Context
from bids_eegfmri.group import comparisons, evoked, maps, oscillations, screening, sleep, sources
from bids_eegfmri.group.cohort import Cohort
from bids_eegfmri.settings.group import GroupSettings
from bids_eegfmri.settings.regions import RegionsSettings

Gathered = tuple[Cohort, maps.Sample | None]


def study_quality(ctx: Context, *, labels: Sequence[str]) -> pd.DataFrame:
    table = screening.quality_table(ctx.out.root, labels)
    sidecar = {
        "Method": "collected from each run's quality files",
        **screening.column_descriptions(),
    }
    ctx.out.table("study_quality", {}, table, **sidecar, Sources=[f"bids::sub-{x}" for x in labels])
    return table


def choose_members(
    ctx: Context,
    *,
    task: str,
    labels: Sequence[str],
    excluded: Mapping[str, str],
    sessions: Sequence[str],
    people: Mapping[str, Mapping[str, Any]],
    figures: pd.DataFrame,
    settings: GroupSettings,
    regions: RegionsSettings,
) -> Cohort:
    """``excluded`` says who is left out from the start, and why. ``people`` is by column."""
    runs = figures[(figures["task"] == task) & (figures["session"].isin(sessions) | (not sessions))]
    reasons = [*excluded.items(), *screening.broken_rules(runs, settings)]
    members = [label for label in labels if label not in dict(reasons)]
    cohort = Cohort(
        ctx.out.root, task, members, pd.DataFrame(people), settings, sessions, regions=regions
    )
    for label, reason in reasons:
        cohort.leave_out(label, "everything", reason)
    failed = runs[runs["verdict"] == "failed"]
    if names := [r.run for r in failed.itertuples() if r.participant_id[4:] in members]:
        text = f"These runs failed in part, and only what finished is used: {', '.join(names)}."
        ctx.warn(text)
    return cohort


def gather_maps(ctx: Context, *, cohort: Cohort, contrast: str, paired: bool) -> Gathered:
    cohort.notes = ctx.notes
    return cohort, maps.gather(cohort, ctx.out, contrast, paired, ctx.folder / "values.npy")


def run_map_test(ctx: Context, *, gathered: Gathered, suffix: str, seed: int) -> None:
    cohort, sample = gathered
    cohort.notes = ctx.notes
    if sample:
        maps.run_test(cohort, ctx.out, sample, suffix, seed)


def grand_averages(ctx: Context, *, cohort: Cohort, seed: int) -> Cohort:
    cohort.notes = ctx.notes
    evoked.grand_averages(cohort, ctx.out, seed)
    return cohort


def time_frequency(ctx: Context, *, cohort: Cohort, seed: int) -> Cohort:
    cohort.notes = ctx.notes
    oscillations.analyse_oscillations(cohort, ctx.out, seed)
    return cohort


def summaries(ctx: Context, *, cohort: Cohort) -> Cohort:
    """All that needs no permutations."""
    cohort.notes = ctx.notes
    maps.write_atlas(cohort, ctx.out)
    sources.average_sources(cohort, ctx.out)
    evoked.mean_az(cohort, ctx.out)
    oscillations.summarise_lags(cohort, ctx.out)
    sleep.summarise_sleep(cohort, ctx.out)
    comparisons.compare(cohort, ctx.out)
    return cohort


def list_exclusions(
    ctx: Context,
    *,
    cohort: Cohort,
    gathered: Sequence[Gathered | None],
    analysed: Sequence[Cohort | None],
) -> None:
    copies = [cohort, *(own for own, _ in filter(None, gathered)), *filter(None, analysed)]
    rows = [row for own in copies for row in own.left_out]
    table = pd.DataFrame(rows, columns=["participant_id", "analysis", "reason"])
    table = (
        table.drop_duplicates().groupby(["participant_id", "reason"], as_index=False).agg("; ".join)
    )
    names = {"task": cohort.task}
    ctx.out.table("exclusions", names, table, Method="see each reason", Parameters=cohort.settings)
    if who := list(table["participant_id"].unique()):
        named = ", ".join(who[:10]) + (f" and {len(who) - 10} more" if len(who) > 10 else "")
        text = f"Left out of some or all analyses: {named}. The table of exclusions says why."
        ctx.warn(text)
