"""Run the command line, in this process or in a fresh one."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from queuecheck.cli import main


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    def rows(self):
        return json.loads(self.out)["rows"]


def run(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(word) for word in words])
    return Finished(status, out.getvalue(), err.getvalue())


def run_process(*words, program=(sys.executable, "-m", "queuecheck"), timeout=600, **options):
    done = subprocess.run([*program, *map(str, words)], capture_output=True, text=True, timeout=timeout, **options)
    return Finished(done.returncode, done.stdout, done.stderr)


def refusal(finished):
    """The one message of a request that cannot be served."""
    assert (finished.status, finished.out) == (2, ""), finished
    assert finished.err.count("error: ") == 1, finished.err
    assert "Traceback" not in finished.err
    return finished.err
