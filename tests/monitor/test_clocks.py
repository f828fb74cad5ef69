"""A recorder's clock that jumps gives one result: paced, as a backlog, and through a restart."""

from dataclasses import replace

import pytest

from obewatch.core.units import NS
from tests.monitor.rig import watching
from tests.support import quakes
from tests.support.quakes import at, in_order

EVENTS = {"pre_event_s": 10, "post_event_s": 10, "max_event_s": 60}  # so buffers hold 140 s
DAY_S = 86_400
CLEARED, EXCEEDED = (["not_exceeded"], []), (["exceeded"], ["obe_exceeded"])


def jumping(quake, at_s, by_s, packet_s=4, from_s=-280):
    """The shaking begins at 35 s."""
    whole = quakes.quiet(-from_s, from_s, seed=5) + quake()
    return [
        replace(each, start_ns=each.start_ns + by_s * NS * (each.start_ns >= at(at_s)))
        for each in in_order(whole, packet_s)
    ]


@pytest.mark.parametrize("backlog_s", [300, 384])
@pytest.mark.parametrize(
    ("quake", "by_s", "outcome"),
    [
        (quakes.strong, -300, EXCEEDED),  # past the buffers, and then onto what they know
        (quakes.weak, -250, CLEARED),
        (quakes.weak, -DAY_S, CLEARED),
        (quakes.weak, DAY_S, CLEARED),
    ],
)
async def test_a_jump_shortly_before_shaking(tmp_path, quake, by_s, outcome, backlog_s):
    """The shorter backlog ends as the clock jumps, and the longer one after the earthquake."""
    packets, count = jumping(quake, 20, by_s), 3 * backlog_s // 4
    async with watching(tmp_path, events=EVENTS) as watch:
        await watch.feed(packets[:count])
        await watch.feed(packets[count:], paced=True)
        assert await watch.outcome() == outcome


async def test_a_restart_in_the_shaking_that_follows_a_jump(tmp_path):
    packets = jumping(quakes.weak, 20, -DAY_S, from_s=-20)
    async with watching(tmp_path, events=EVENTS) as watch:
        await watch.feed(packets[:48], paced=True)
    async with watching(tmp_path, events=EVENTS) as watch:
        await watch.feed(packets[48:], paced=True)
        assert await watch.outcome() == CLEARED


async def test_the_journal_follows_a_second_pass_that_begins_before_its_buffers(tmp_path):
    packets = in_order(quakes.quiet(400, seed=5), 4) + in_order(quakes.strong(), 4)[:60]
    async with watching(tmp_path, events=EVENTS) as watch:
        await watch.feed(packets)
        assert await (await watch.wait(1)).outcome() == EXCEEDED


async def test_an_open_event_does_not_wait_a_day_for_the_clock_to_come_back(tmp_path):
    packets = jumping(quakes.weak, 44, -DAY_S, from_s=-20)
    async with watching(tmp_path, events=EVENTS) as watch:
        await watch.feed(packets[:54])
        watch.now_s += 6  # no tick falls in the moment for which the channels count as silent
        await watch.feed(packets[54:57])
        await watch.feed(packets[57:], paced=True)
        assert await watch.outcome() == (["indeterminate"], ["obe_indeterminate"])


async def test_old_data_that_are_slowly_sent_again_are_not_counted_twice(tmp_path):
    packets = jumping(quakes.weak, 0, 0, from_s=-60)
    async with watching(tmp_path, events=EVENTS) as watch:
        (before,) = await (await (await watch.feed(packets)).wait(3)).documents()
        await watch.feed(packets, paced=True)
        assert await watch.documents() == [before]


@pytest.mark.parametrize(("crashed", "revision"), [(False, 1), (True, 4)])
async def test_after_a_crash_a_closing_cannot_pass_for_a_repeat(tmp_path, crashed, revision):
    """The last process may have published the event's opening, and died before it was stored."""
    packets = in_order(quakes.quiet(200, 1000), 4) + in_order(quakes.weak(), 4)
    async with watching(tmp_path, crashed=crashed, events=EVENTS) as watch:
        (document,) = await (await (await watch.feed(packets)).wait(1)).documents()
        assert (document.verdict, document.revision) == ("not_exceeded", revision)
