import pytest

from grid.meters import Meter, named
from grid.readers.cases import read_case
from grid.scan import Scan
from gridloop.plugins.replies import Replies, WrongReply


def suspect(target):
    replies = Replies(read_case("case6ww"), named([Meter("vm", 0.01, 1)]), "plugin/Mine")
    reply = {"vm": [1] * 6, "va": [0] * 6, "alarms": [{"kind": "suspect", "target": target}]}
    (alarm,) = replies.estimate(Scan(0, [1.0]), reply).alarms
    return alarm.target, alarm.meter


def test_a_suspect_is_a_meter_or_a_branch():
    assert suspect("vm_bus1") == ("vm_bus1", 0)
    assert suspect("branch7") == ("branch7", None)
    for target, words in (("vm_bus2", "names no meter"), ("branch99", "names no branch")):
        with pytest.raises(WrongReply, match=words):
            suspect(target)
