"""The one table that ``make validate`` prints: each check, its verdict, and what it measured."""

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker("reference")


def pytest_terminal_summary(terminalreporter, config):
    if not config.option.markexpr.startswith("validation"):
        return
    verdicts = {"passed": "met", "failed": "MISSED", "error": "ERROR", "skipped": "not run"}
    rows = [
        (report.nodeid, verdict, report.capstdout)
        for outcome, verdict in verdicts.items()
        for report in terminalreporter.stats.get(outcome, [])
    ]
    terminalreporter.section("verdict, check, and what was measured")
    for name, verdict, printed in sorted(rows):
        terminalreporter.line(f"{verdict:9}{name.partition('::test_')[2].replace('_', ' ')}")
        for line in filter(str.strip, printed.splitlines()):
            terminalreporter.line(f"{'':13}{line.strip()}")
