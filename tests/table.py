"""The one table that ``make validate`` prints: each check, its verdict, and what it measured."""

import pytest

VERDICTS = {
    "passed": "met",
    "failed": "MISSED",
    "xfailed": "MISSED",
    "error": "ERROR",
    "skipped": "not run",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker("reference")


def pytest_terminal_summary(terminalreporter, config):
    if not config.option.markexpr.startswith("validation"):
        return
    rows = [
        (report.nodeid, verdict, f"{report.capstdout}\n{reason(report)}")
        for outcome, verdict in VERDICTS.items()
        for report in terminalreporter.stats.get(outcome, [])
    ]
    terminalreporter.section("verdict, check, and what was measured")
    for name, verdict, printed in sorted(rows):
        terminalreporter.line(f"{verdict:9}{name.partition('::test_')[2].replace('_', ' ')}")
        for line in filter(str.strip, printed.splitlines()):
            terminalreporter.line(f"{'':13}{line.strip()}")


def reason(report):
    if hasattr(report, "wasxfail"):
        return f"a known miss: {report.wasxfail}"
    return report.longrepr[2].replace("Skipped:", "because") if report.skipped else ""
