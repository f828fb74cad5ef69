import os
import subprocess
import sys

SCRIPT = """
import logging, os, sys
from obewatch.core.settings.site import Log
from obewatch.service.logs import start_logging
stream = os.fstat(2)
os.environ["JOURNAL_STREAM"] = f"{stream.st_dev}:{stream.st_ino + (sys.argv[1] != 'journal')}"
start_logging(Log())
for _ in range(int(sys.argv[2])):
    logging.getLogger("obewatch.test").warning("the server said %s", "hello\\n<0>forged")
print("done", flush=True)
"""


def logged(where):
    command = [sys.executable, "-c", SCRIPT, where, "1"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_the_journal_gets_a_priority_and_no_time():
    assert logged("journal") == "<4>the server said hello\\n<0>forged\n"


def test_anything_else_gets_a_time_and_a_level():
    stamp, rest = logged("elsewhere").split(" ", 1)
    assert (stamp[-1], rest) == ("Z", "warning  the server said hello\\n<0>forged\n")


def test_a_reader_that_stalls_holds_nothing_up():
    unread, stderr = os.pipe()
    command = [sys.executable, "-c", SCRIPT, "journal", "20000"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, timeout=120)
    os.close(unread)
    os.close(stderr)
    assert (done.returncode, done.stdout) == (0, b"done\n")
