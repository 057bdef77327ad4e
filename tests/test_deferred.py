"""Work on another core while this process imports. Each case needs a process without threads."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
START = """
import os, sys
from bids_eegfmri.deferred import while_importing
parent = os.getpid()
"""


def printed(code):
    done = subprocess.run([sys.executable, "-c", START + code], capture_output=True, text=True)
    return done.stdout.strip(), done.stderr


def test_the_answer_comes_from_another_process_unless_nothing_is_left_to_import():
    code = "print(*(while_importing([n], os.getpid) == parent for n in ('wave', 'os')))"
    assert printed(code) == ("False True", "")


def test_a_long_answer_arrives_whole():
    assert printed("print(len(while_importing(['wave'], lambda: 'x' * 10**6)))") == ("1000000", "")


def test_a_process_that_dies_is_stood_in_for():
    code = "print(while_importing(['wave'], lambda: os.getpid() == parent or os._exit(1)))"
    assert printed(code) == ("True", "")


def test_an_error_is_raised_here_and_once():
    assert printed("while_importing(['wave'], lambda: 1 / 0)")[1].count("ZeroDivisionError") == 1
