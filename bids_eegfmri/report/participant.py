"""A participant's report."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from bids_eegfmri.derivatives.quality import FIGURES, figures_of
from bids_eegfmri.derivatives.records import load_records
from bids_eegfmri.derivatives.runs import Results, results_of
from bids_eegfmri.report import cleaning, evoked, fusion, images, maps, papers, sources
from bids_eegfmri.report.blocks import Block, Link, section, table
from bids_eegfmri.report.page import Chapter, Page, Summary, remarks, write_page
from bids_eegfmri.report.timeline import timeline
from bids_eegfmri.report.viewer import viewer_of

MOST_RESULTS = 6


def write_participant_report(
    root: Path, participant: str, announce: Callable[[Path], None] = lambda _: None
) -> None:
    everything = results_of(root, participant)
    chapters = [chapter for results in everything if (chapter := _chapter(results))]
    summaries = [
        Summary(Link(title_of(r), f"#{r.name}"), r.verdict, r.errors + r.warnings, _findings(r))
        for r in everything
        if r.is_run or r.errors or r.outputs("clusters") or r.outputs("evoked")
    ]
    shown = {
        f"{title_of(results)}: {output.entities['contrast']}": (
            output,
            maps.background_of(output, results),
        )
        for results in everything
        for output in results.outputs("statmap", stat="z")
        if not maps.is_combined_elsewhere(output, results)
    }
    page = Page(
        f"sub-{participant}", summaries, chapters, viewer_of(shown), load_records(root, participant)
    )
    write_page(page, root, participant, announce)


def title_of(results: Results) -> str:
    words = " ".join(f"{key}-{value}" for key, value in results.entities.items() if key != "sub")
    if results.is_run:
        return words
    if "task" not in results.entities:
        return f"Anatomy {words}".strip()
    return (
        f"{words}, runs together"
        if results.outputs("clusters") or results.outputs("evoked")
        else words
    )


def _chapter(results: Results) -> Chapter | None:
    sections = [
        section("Head", results, images.anatomy, sources.head_model),
        section("Quality and timeline", results, timeline, _figures),
        section(
            "EEG cleaning",
            results,
            cleaning.traces,
            cleaning.spectra,
            cleaning.heartbeats,
            cleaning.checks,
            papers.power_removed,
            papers.drift,
        ),
        section(
            "EEG responses",
            results,
            evoked.averages,
            evoked.reliability,
            papers.stages,
            evoked.against_no_scan,
            papers.reproducibility,
            evoked.discriminator,
            papers.az_with_and_without_scanning,
            evoked.band_power,
            papers.transitions,
        ),
        section("BOLD preprocessing", results, images.registration),
        section("Task maps", results, images.design, maps.task_maps),
        section("EEG-informed maps", results, fusion.regressors, maps.informed_maps),
        section("EEG sources", results, sources.beamformer, sources.dipoles, sources.concordance),
    ]
    notes = remarks(results.records)
    if not (
        results.is_run or results.errors or notes or any(s.blocks or s.notes for s in sections)
    ):
        return None
    return Chapter(
        results.name, title_of(results), sections, results.verdict, results.errors, notes
    )


def _figures(run: Results) -> Iterator[Block]:
    rows = [
        (
            FIGURES[name].title,
            value,
            FIGURES[name].units,
            "lower" if FIGURES[name].worse == "higher" else "higher",
        )
        for name, value in figures_of(run).items()
        if value is not None
    ]
    if rows and run.is_run:
        columns = ["Figure", "Value", "Unit", "Better when"]
        yield table(
            "Quality figures",
            "group.html sets them beside the study's other runs.",
            pd.DataFrame(rows, columns=columns),
            dict(zip(columns, columns, strict=True)),
        )


def _findings(results: Results) -> list[str]:
    lines = []
    if peaks := results.output("evoked_peaks"):
        plain = peaks.table().loc[
            lambda rows: rows["condition"].isin(peaks.sidecar()["Conditions"])
        ]
        lines += [
            f"EEG, {row.condition}: {row.amplitude_uv:+.1f} µV at {row.channel}, "
            f"{row.latency_ms:.0f} ms"
            for row in evoked.largest_peaks(plain).head(3).itertuples()
        ]
    found = sorted(results.outputs("clusters"), key=lambda output: output.table().empty)
    lines += [f"BOLD, {maps.headline(output)}" for output in found]
    more = len(lines) - MOST_RESULTS
    return [*lines[:MOST_RESULTS], f"and {more} more"] if more > 1 else lines
