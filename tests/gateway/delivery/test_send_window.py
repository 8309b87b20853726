"""The resending logic, over a simulated link in simulated time."""

import heapq
import random

import pytest

from gateway.delivery.send_window import CANDIDATES, LONGEST_WAIT_S, WINDOW, SendWindow

STEP_S = 0.2


class SimulatedLink:
    """Carries `per_s` messages a second in order. Those that `arrives` passes are acknowledged."""

    def __init__(self, backlog, per_s=100.0):
        self.window, self.outbox = SendWindow(), dict.fromkeys(range(backlog))
        self.per_s, self.now_s, self.busy_until_s = per_s, 0.0, 0.0
        self.sent, self.acknowledgements, self.most_queued = [], [], 0

    def run(self, seconds, arrives=lambda identity: True):
        end_s = self.now_s + seconds
        while self.outbox and self.now_s < end_s:
            while self.acknowledgements and self.acknowledgements[0][0] <= self.now_s:
                _, identity = heapq.heappop(self.acknowledgements)
                self.outbox.pop(identity, None)
                self.window.note_acknowledged([identity], self.now_s)
            if self.busy_until_s > self.now_s:
                self.window.note_congestion(self.now_s)
            for identity in self.window.choose(list(self.outbox)[:CANDIDATES], self.now_s):
                self.send(identity, arrives(identity))
            self.now_s += STEP_S

    def send(self, identity, arrives):
        self.window.note_sent(identity, self.now_s)
        self.sent.append(identity)
        self.busy_until_s = max(self.busy_until_s, self.now_s) + 1 / self.per_s
        self.most_queued = max(self.most_queued, (self.busy_until_s - self.now_s) * self.per_s)
        if arrives:
            heapq.heappush(self.acknowledgements, (self.busy_until_s + 0.3, identity))


@pytest.mark.parametrize("per_s", [100, 2, 0.2])
def test_however_slow_the_link_each_finding_is_sent_once_and_little_is_queued(per_s):
    link = SimulatedLink(200, per_s)
    link.run(200 / per_s + 10)
    assert not link.outbox
    assert link.sent == list(range(200))
    assert link.most_queued < WINDOW + 1


def test_a_backlog_drains_over_a_link_that_loses_a_third():
    link, chance = SimulatedLink(1_000), random.Random(0)
    link.run(600, arrives=lambda _: chance.random() > 1 / 3)
    assert not link.outbox
    assert len(link.sent) < 1_700


def test_an_absent_locator_costs_one_message_a_minute_and_is_found_again():
    link = SimulatedLink(500)
    link.run(1_800, arrives=lambda _: False)
    assert WINDOW + 28 <= len(link.sent) <= WINDOW + 36
    assert link.window.silence_s(link.now_s) == pytest.approx(1_800, abs=5)
    link.run(LONGEST_WAIT_S + 15)
    assert not link.outbox


def test_a_locators_greeting_ends_the_back_off():
    link = SimulatedLink(3)
    link.run(1_000, arrives=lambda _: False)
    link.window.note_acknowledged([], link.now_s)
    link.run(1)
    assert not link.outbox


def test_a_new_finding_does_not_wait_for_the_next_probe():
    link = SimulatedLink(1)
    link.run(1_000, arrives=lambda _: False)
    link.outbox[1] = None
    link.window.probe_now()
    link.run(1)
    assert 1 not in link.outbox


def test_findings_that_are_never_accepted_do_not_hold_up_the_rest():
    link = SimulatedLink(1_000)
    link.run(120, arrives=lambda identity: identity >= WINDOW)
    assert list(link.outbox) == list(range(WINDOW))
    before = len(link.sent)
    link.run(600, arrives=lambda _: False)
    assert len(link.sent) - before < WINDOW + 20
