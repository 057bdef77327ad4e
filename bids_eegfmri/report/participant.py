"""A participant's report."""

from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.derivatives.records import load_records
from bids_eegfmri.derivatives.runs import Results, results_of
from bids_eegfmri.notes import Note
from bids_eegfmri.report import (
    cleaning,
    clocks,
    corrections,
    epilepsy,
    evoked,
    fusion,
    images,
    maps,
    oscillations,
    papers,
    remains,
    sleep,
    sources,
)
from bids_eegfmri.report.blocks import Block, Link, Section, section
from bids_eegfmri.report.page import Chapter, Page, Summary, remarks, write_page
from bids_eegfmri.report.quality_table import quality_figures
from bids_eegfmri.report.review.link import review_link
from bids_eegfmri.report.timeline import timeline
from bids_eegfmri.report.viewer import viewer_of

MOST_RESULTS = 6
SECTIONS: dict[str, tuple[Callable[[Results], Iterable[Block]], ...]] = {
    "Head": (images.anatomy, sources.head_model),
    "Quality and timeline": (timeline, clocks.evidence, quality_figures),
    "EEG cleaning": (
        review_link,
        cleaning.traces,
        cleaning.spectra,
        cleaning.heartbeats,
        remains.estimated_error,
        cleaning.checks,
        papers.power_removed,
        papers.drift,
    ),
    "EEG responses": (
        evoked.averages,
        evoked.reliability,
        papers.stages,
        evoked.against_no_scan,
        papers.reproducibility,
        evoked.discriminator,
        papers.az_with_and_without_scanning,
        oscillations.time_frequency,
        evoked.band_power,
        papers.transitions,
    ),
    "BOLD preprocessing": (corrections.distortion, images.registration, corrections.decay),
    "Task maps": (images.design, maps.task_maps),
    "Discharges": (epilepsy.discharges, epilepsy.scalp_map_used),
    "Sleep": (sleep.hypnogram, sleep.mean_waves, sleep.correlations),
    "EEG-informed maps": (fusion.regressors, maps.informed_maps, oscillations.lags),
    "EEG sources": (sources.beamformer, sources.dipoles, sources.concordance),
}
# Drawn side by side. A section that no part has is drawn with the page.
PARTS = {
    "cleaning": {"Quality and timeline", "EEG cleaning"},
    "images": {"Head", "BOLD preprocessing", "Task maps"},
    "responses": {"EEG responses", "Discharges", "Sleep"},
    "fusion": {"EEG-informed maps", "EEG sources"},
}

Drawn = Mapping[tuple[str, str], Section]
"""Sections by the name of their results and their title."""


def draw(root: Path, participant: str, titles: Collection[str]) -> Drawn:
    return {
        (results.name, title): section(title, results, *SECTIONS[title])
        for results in results_of(root, participant)
        for title in sorted(titles)
    }


def write_participant_report(
    root: Path,
    participant: str,
    announce: Callable[[Path], None] = lambda _: None,
    ready: Drawn | None = None,
) -> None:
    """Write the page, and draw whatever is not ``ready``."""
    everything = results_of(root, participant)
    of_runs = {note for run in everything if run.is_run for note in remarks(run.records)}
    chapters = [c for results in everything if (c := _chapter(results, ready or {}, of_runs))]
    summaries = [
        Summary(Link(title_of(r), f"#{r.name}"), r.verdict, r.errors + r.warnings, _findings(r))
        for r in everything
        if r.is_run or r.errors or r.outputs("clusters") or r.outputs("evoked")
    ]
    shown = {
        f"{title_of(results)}: {maps.name_of(output)}": (
            output,
            maps.background_of(output, results),
        )
        for results in everything
        for output in maps.in_order(results, "statmap", stat="z")
        if not maps.is_combined_elsewhere(output, results)
    }
    viewer = viewer_of(shown, find(root, participant, "atlas"))
    page = Page(f"sub-{participant}", summaries, chapters, viewer, load_records(root, participant))
    write_page(page, root, participant, announce)


def title_of(results: Results) -> str:
    words = " ".join(f"{key}-{value}" for key, value in results.entities.items() if key != "sub")
    if results.is_run:
        return words
    if "task" not in results.entities:
        return f"{'All runs' if results.outputs('clusters') else 'Anatomy'} {words}".strip()
    return (
        f"{words}, runs together"
        if results.outputs("clusters") or results.outputs("evoked")
        else words
    )


def _chapter(results: Results, ready: Drawn, of_runs: Collection[Note]) -> Chapter | None:
    sections = [
        ready.get((results.name, title)) or section(title, results, *drawers)
        for title, drawers in SECTIONS.items()
    ]
    # Steps over several runs read the same files again, and say of them what the runs have said.
    notes = [note for note in remarks(results.records) if results.is_run or note not in of_runs]
    if not (
        results.is_run or results.errors or notes or any(s.blocks or s.notes for s in sections)
    ):
        return None
    return Chapter(
        results.name, title_of(results), sections, results.verdict, results.errors, notes
    )


def _findings(results: Results) -> list[str]:
    lines = [epilepsy.RESEARCH_ONLY] if results.output("discharge_findings") else []
    if peaks := results.output("evoked_peaks"):
        plain = peaks.table().loc[
            lambda rows: rows["condition"].isin(peaks.sidecar()["Conditions"])
        ]
        lines += [
            f"EEG, {row.condition}: {row.amplitude_uv:+.1f} µV at {row.channel}, "
            f"{row.latency_ms:.0f} ms"
            for row in evoked.largest_peaks(plain).head(3).itertuples()
        ]
    found = sorted(maps.in_order(results, "clusters"), key=lambda output: output.table().empty)
    lines += [f"BOLD, {maps.headline(output)}" for output in found]
    more = len(lines) - MOST_RESULTS
    return [*lines[:MOST_RESULTS], f"and {more} more"] if more > 1 else lines
