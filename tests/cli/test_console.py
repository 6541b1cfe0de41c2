import contextlib
import os
import pty
import subprocess
import sys

SCRIPT = """
from headfem.cli.console import say, show_progress
from headfem.core.log import note, step
show_progress(QUIET)
with step("Reading [bold]a[/bold]"):
    note("b\\x1b]0;title\\x07")
say("5 \\u00b5V")
with step("Failing"):
    raise SystemExit(2)
"""


def test_a_pipe_gets_plain_lines_in_any_encoding():
    env = {**os.environ, "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-c", SCRIPT.replace("QUIET", "True")]
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    assert done.stdout == "5 \\xb5V\n"
    assert done.stderr.endswith("] note: b\\x1b]0;title\\x07\n") and done.stderr.count("\n") == 1


def test_a_terminal_shows_text_as_it_is_and_gets_its_cursor_back():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", SCRIPT.replace("QUIET", "False")]
    process = subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while piece := terminal.read(4096):
            shown += piece
    assert process.wait() == 2
    assert b"Reading [bold]a[/bold]" in shown and b"\x1b]0;" not in shown
    assert shown.count(b"\x1b[?25l") == shown.count(b"\x1b[?25h") == 2


def test_a_request_to_stop_still_clears_up_once_the_solver_is_loaded():
    script = """
import os, signal, sys, time
signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
import headfem.fem.backend
from headfem.files.foreign import reading
with reading("a.fif", "a recording"):
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(20)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (143, "")
