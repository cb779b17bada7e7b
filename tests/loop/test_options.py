"""Options that could be misread, or could do harm."""

import asyncio

import pytest

from gridloop.commands.solve import _spec
from gridloop.loop.pacing import SimulatorClock
from tests.commands import free_port


@pytest.mark.parametrize("flag", ["--db", "--scenario"])
def test_alarms_are_not_written_over_an_input(shell, flag):
    kept = shell.write("kept", "precious")
    message = shell.refuse("solve", "case14", "log.csv", flag, kept, "--alarms", kept)
    assert "an input of the command" in message


def test_a_method_in_capitals_gets_the_scenarios_options():
    assert _spec("paper", "SDR-MHE-PAPER").options["lam"] == 0.0075


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("score", 0, "--campaign", 1), "not both"),
        (("calibrate", "case14", "log.csv", "--run", 0), "not both"),
        (("points", "paper", "--port", 70_000), "65535"),
    ],
)
def test_no_option_is_passed_over(shell, arguments, message):
    assert message in shell.run(*arguments, status=2).stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("score", "--add", "theirs=~nobody-at-all.csv"),
        ("export", "--db", "~nobody-at-all.db", "-o", "out.csv"),
        ("report", "--db", "~nobody-at-all.db"),
        ("run", "paper", "--db", "~nobody-at-all.db"),
    ],
)
def test_a_tilde_that_names_no_user(shell, arguments):
    shell.run("run", "paper", "--steps", 1, "--set", "estimators=[]")
    assert "~nobody-at-all" in shell.refuse(*arguments)


@pytest.mark.parametrize("magic", ["a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a"])
def test_a_packet_capture_is_not_taken_for_raw_frames(shell, magic):
    (shell.folder / "frames").write_bytes(bytes.fromhex(magic) + bytes(20))
    assert "packet capture" in shell.refuse("pmu-dump", "frames")


def test_a_run_without_a_step_has_none_to_acknowledge():
    asyncio.run(SimulatorClock("127.0.0.1", free_port()).acknowledge(-1))
