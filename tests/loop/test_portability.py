"""As much of what Windows needs as Linux can show."""

import json
import os
import pickle
import subprocess
import sys

import psutil

from gridloop.plugins.channel import Channel
from gridloop.process import INTERRUPTED, own_group
from scenarios.setup import load_setup
from tests.commands import wait_for

# On Windows, os.kill ends a process on the spot.
CHILD = """
import os
from gridloop.loop import child
os.kill = lambda *_: os._exit(2)
child.main()
"""
PRINTER = """
import sys
from gridloop.process import conclude
sys.stdout.reconfigure(encoding="cp1252")
sys.platform = "win32"
conclude(lambda: print("\\u0141\\xf3d\\u017a"), print)
"""


def test_a_side_stops_without_a_signal_when_its_input_ends(shell):
    orders = {"setup": load_setup("paper"), "db": "gridloop.db", "host": "127.0.0.1", "port": 0}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", CHILD, "simulate"]
    with subprocess.Popen(command, cwd=shell.folder, **pipes) as child:
        pickle.dump(orders | {"hold": True}, child.stdin)
        child.stdin.flush()
        assert json.loads(child.stdout.readline())[0] == "start"
        errors = child.communicate()[1]
    assert (child.returncode, errors) == (INTERRUPTED, b"")
    assert shell.one("SELECT status FROM runs") == "interrupted"


def test_children_get_a_group_of_their_own_on_windows(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert own_group() == {"creationflags": 0x200}


def test_what_a_command_started_is_ended_without_killpg(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "killpg")
    channel = Channel(["sh", "-c", 'sleep 60 & echo "{\\"pid\\": $!}"; cat'], tmp_path)
    started = psutil.Process(channel.ask({})["pid"])
    channel.close()

    def has_ended():
        try:
            return started.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_for(has_ended, 10)


def test_redirected_data_is_utf8_on_windows(monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    assert subprocess.check_output([sys.executable, "-c", PRINTER]).decode() == "Łódź\n"
