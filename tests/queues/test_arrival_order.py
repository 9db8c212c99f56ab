"""W when servers are taken away, against a chain that lists every customer in order of arrival."""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
from other_engines import assert_simulation_agrees
from scipy.sparse import coo_array
from scipy.sparse.linalg import expm_multiply

import sdqueue
from sdqueue.engines.native.waiting_times import columns, tagged_chain, tagging

ARRIVAL, SERVICE, PATIENCE = (1.5, 2.5), (1.3, 1.0), 0.4
FAILURE, REPAIR = 0.9, 2.0
JOINS_AT = 0.5
LONG_AFTER = 60


@dataclass
class Listed:
    """A state is (servers, those of them broken, customers by arrival, the line).

    A customer is (class, is tagged). The line lists, from its head, the places in order of arrival
    of those who wait. The rest are in service.
    """

    discipline: str
    classes: int
    capacity: int
    breaks_down: bool = False

    def settled(self, servers, broken, people, line):
        """The outcomes once the right number are in service, with their probabilities."""
        serving = [i for i in range(len(people)) if i not in line]
        broken = min(broken, max(servers - len(serving), 0))
        best = min(line, key=lambda i: people[i][0], default=None)
        worst = max(serving, key=lambda i: (people[i][0], i), default=None)
        if len(serving) > servers:
            return self.settled(servers, broken, people, (worst, *line))
        if line and len(serving) < servers - broken:
            chosen = line if self.discipline == "siro" else [best]
            return [
                (state, p / len(chosen))
                for i in chosen
                for state, p in self.settled(servers, broken, people, without(i, line))
            ]
        preempts = self.discipline == "preemptive_priority" and line and serving
        if preempts and people[best][0] < people[worst][0]:
            return self.settled(servers, broken, people, (worst, *line))
        line = sorted(line, key=lambda i: i if self.discipline == "siro" else people[i][0])
        return [((servers, broken, people, tuple(line)), 1.0)]

    def join(self, state, person):
        servers, broken, people, line = state
        line = (len(people), *line) if self.discipline == "lifo" else (*line, len(people))
        return self.settled(servers, broken, (*people, person), line)

    def events(self, state):
        """Each event's outcomes, and its rate. None is the tagged customer's leaving."""
        servers, broken, people, line = state
        for k in range(self.classes * (len(people) < self.capacity)):
            yield self.join(state, (k, False)), ARRIVAL[k]
        for i, (k, is_tagged) in enumerate(people):
            rest = (*people[:i], *people[i + 1 :]), tuple(j - (j > i) for j in without(i, line))
            leaves = [(None, 1)] if is_tagged else self.settled(servers, broken, *rest)
            yield leaves, PATIENCE if i in line else SERVICE[k]
            if self.breaks_down and i not in line:
                yield self.settled(servers, broken + 1, people, (i, *line)), FAILURE
        idle = servers - broken - len(people) + len(line)
        if self.breaks_down and idle:
            yield self.settled(servers, broken + 1, people, line), idle * FAILURE
        if broken:
            yield self.settled(servers, broken - 1, people, line), broken * REPAIR

    def run(self, start, span):
        """The distribution after `span`, and the mean time until then that the tagged one stays."""
        states = list(start)
        index = {state: i for i, state in enumerate(states)}
        entries = []
        for state in states:
            for outcomes, rate in self.events(state):
                entries.append((-rate, index[state], index[state]))
                for to, p in outcomes:
                    if to is not None:
                        if to not in index:
                            index[to] = len(states)
                            states.append(to)
                        entries.append((rate * p, index[to], index[state]))
        size = len(states)
        entries += [(1, size, i) for i in range(size)]  # the last element adds up the time
        rates, rows, columns = zip(*entries, strict=True)
        matrix = coo_array((rates, (rows, columns)), (size + 1, size + 1)).tocsr()
        p = expm_multiply(matrix * span, np.pad(list(start.values()), (0, size + 1 - len(start))))
        return dict(zip(states, p[:-1], strict=True)), p[-1]

    def nobody_there(self, servers):
        return servers, 0, (), ()

    def has_room(self, state):
        return len(state[2]) < self.capacity

    def time_in_system(self, class_index, roster):
        return self.follow(class_index, roster, LONG_AFTER)[1]

    def stays_longer(self, stay, roster):
        return self.follow(0, roster, JOINS_AT + stay)[0]

    def follow(self, class_index, roster, end):
        """The probability that the tagged one is there at `end`, and the mean stay until then."""
        p, _ = self.run({self.nobody_there(roster[0]): 1.0}, JOINS_AT)
        p = {state: share for state, share in p.items() if self.has_room(state)}
        total = 0.0
        admitted = sum(p.values())
        p = mapped(p, lambda state: self.join(state, (class_index, True)))
        times = np.minimum([JOINS_AT, *list(roster)[1:], end], end)
        for servers, span in zip(roster.values(), np.diff(times), strict=True):
            p = mapped(p, lambda state, servers=servers: self.settled(servers, *state[1:]))
            p, time = self.run(p, span)
            total += time
        return sum(p.values()) / admitted, total / admitted

    def model(self, roster):
        def keys(k):
            rates = {"arrival": ARRIVAL[k], "service": SERVICE[k], "patience": PATIENCE}
            return {key: {"rate": rate} for key, rate in rates.items()}

        model = {"classes": {"a": keys(0), "b": keys(1)}} if self.classes == 2 else keys(0)
        if self.breaks_down:
            model["breakdown"] = {"rate": FAILURE, "repair": {"rate": REPAIR}}
        model |= {"discipline": self.discipline, "servers": {"steps": roster}}
        return model | {"capacity": self.capacity, "horizon": JOINS_AT, "save_every": JOINS_AT}


class Pairs(Listed):
    """Customers are served in twos. A state is (servers, pairs by their start, the line)."""

    def settled(self, servers, pairs, line):
        if len(pairs) > servers:
            return self.settled(servers, pairs[:-1], (*pairs[-1], *line))
        if len(pairs) < servers and len(line) >= 2:
            choices = list(combinations(range(len(line)), 2))
            choices = choices if self.discipline == "siro" else choices[:1]
            return [
                (state, p / len(choices))
                for i, j in choices
                for state, p in self.settled(
                    servers,
                    (*pairs, (line[i], line[j])),
                    line[:i] + line[i + 1 : j] + line[j + 1 :],
                )
            ]
        return [((servers, pairs, line), 1.0)]

    def nobody_there(self, servers):
        return servers, (), ()

    def has_room(self, state):
        return 2 * len(state[1]) + len(state[2]) < self.capacity

    def join(self, state, person):
        servers, pairs, line = state
        line = (person, *line) if self.discipline == "lifo" else (*line, person)
        return self.settled(servers, pairs, line)

    def events(self, state):
        servers, pairs, line = state
        gone = [(None, 1)]
        if self.has_room(state):
            yield self.join(state, (0, False)), ARRIVAL[0]
        for i, pair in enumerate(pairs):
            ends = self.settled(servers, pairs[:i] + pairs[i + 1 :], line)
            yield gone if (0, True) in pair else ends, SERVICE[0]
        for i, (_, is_tagged) in enumerate(line):
            gives_up = self.settled(servers, pairs, line[:i] + line[i + 1 :])
            yield gone if is_tagged else gives_up, PATIENCE

    def model(self, roster):
        model = super().model(roster)
        model["service"]["batch"] = {"min": 2, "max": 2}
        return model


def without(item, items):
    return tuple(other for other in items if other != item)


def mapped(p, outcomes):
    result = {}
    for state, share in p.items():
        for to, chance in outcomes(state):
            result[to] = result.get(to, 0) + share * chance
    return result


ONE_FALL = {0: 3, 0.9: 1}
TWO_FALLS = {0: 3, 0.7: 1, 0.9: 3, 1.2: 2}
THREE_FALLS = {0: 4, 0.7: 2, 0.9: 4, 1.1: 0, 1.3: 3, 1.6: 1}


@pytest.mark.parametrize(
    "listed, roster",
    [
        (Listed("fifo", 1, 5), TWO_FALLS),
        (Listed("siro", 1, 5), TWO_FALLS),
        (Listed("lifo", 1, 5), ONE_FALL),
        (Listed("lifo", 1, 5), THREE_FALLS),
        (Listed("priority", 2, 4), TWO_FALLS),
        (Listed("preemptive_priority", 2, 4), TWO_FALLS),
        (Listed("preemptive_priority", 2, 4), {0: 2}),
        (Listed("fifo", 1, 6, breaks_down=True), THREE_FALLS),
        (Listed("priority", 2, 4, breaks_down=True), TWO_FALLS),
        (Pairs("fifo", 1, 7), TWO_FALLS),
        (Pairs("lifo", 1, 7), TWO_FALLS),
        (Pairs("siro", 1, 7), TWO_FALLS),
    ],
    ids=str,
)
def test_the_latest_arrivals_lose_their_servers(listed, roster):
    result = sdqueue.run(listed.model(roster), engine="native")
    for class_index, name in enumerate(["a.W", "b.W"] if listed.classes == 2 else ["W"]):
        expected = listed.time_in_system(class_index, roster)
        assert result[name].iloc[-1] == pytest.approx(expected, rel=1e-7)
    assert not result.notes


def test_the_methods_for_a_large_chain_under_priority_give_the_same(monkeypatch):
    monkeypatch.setattr(columns, "LARGE_CHAIN", 0)
    monkeypatch.setattr(tagged_chain, "_LEAST_STATES_FOR_SEQUEL", 0)
    listed = Listed("priority", 2, 4)
    result = sdqueue.run(listed.model(THREE_FALLS), engine="native")
    assert result["b.W"].iloc[-1] == pytest.approx(listed.time_in_system(1, THREE_FALLS), rel=1e-7)


@pytest.mark.parametrize(
    "keys",
    [
        {"discipline": "lifo", "capacity": 6},
        {"discipline": "siro"},
        {"breakdown": {"rate": FAILURE, "repair": {"rate": REPAIR}}},
        {"service": {"rate": 0.5, "batch": {"min": 2, "max": 2}}, "discipline": "lifo"},
        {"service": {"rate": 0.5, "batch": {"min": 1, "max": 9}}, "arrival": {"rate": 12}},
    ],
    ids=str,
)
def test_the_simulation_follows_the_same_rule(keys):
    model = {"arrival": {"rate": 6}, "service": {"rate": 1}, "patience": {"rate": PATIENCE}}
    model |= {"servers": {"steps": {0: 4, 1.1: 2, 1.4: 3, 1.8: 1}}, "capacity": 10}
    model |= {"horizon": 2, "save_every": 0.5}
    assert_simulation_agrees(sdqueue.run(model | keys, engine="native"), replications=10_000)


@pytest.mark.parametrize(
    "listed, limit, loosest",
    [
        (Listed("lifo", 1, 5), "_MOST_STATES_FOR_STACK", 0.03),
        (Listed("lifo", 1, 5), "_MOST_STATES_FOR_ORDER", 0.07),
        (Listed("siro", 1, 5), "_MOST_STATES_FOR_ORDER", 0.07),
        (Listed("fifo", 1, 5, breaks_down=True), "_MOST_STATES_FOR_ORDER", 0.07),
    ],
    ids=str,
)
def test_without_the_order_w_is_within_the_bound_that_it_states(
    listed, limit, loosest, monkeypatch
):
    monkeypatch.setattr(tagging, limit, 0)
    result = sdqueue.run(listed.model(TWO_FALLS), engine="native")
    error = abs(listed.time_in_system(0, TWO_FALLS) / result["W"].iloc[-1] - 1)
    (note,) = [note for note in result.notes if note.startswith("W is approximate")]
    stated = float(note.split("within ")[1].split("%")[0]) / 100
    assert 1e-6 < error < stated < loosest


def stated_range(notes, opening):
    """The two shares between whose true percentiles a note says that the figure lies."""
    (note,) = [note for note in notes if note.startswith(opening)]
    return [float(percent) / 100 for percent in re.search(r"(\S+)% and (\S+)%", note).groups()]


@pytest.mark.parametrize("keys", [{}, {"volume": {"cv": 0.001}}], ids=str)
def test_an_approximate_percentile_lies_in_the_range_that_is_noted(keys, monkeypatch):
    monkeypatch.setattr(tagging, "_MOST_STATES_FOR_ORDER", 0)
    listed = Listed("siro", 1, 4)
    roster = {0: 3, 1.6: 1}
    result = sdqueue.run(listed.model(roster) | keys, engine="native")
    result.wait_quantile(0.8)
    assert not any("ercentile" in note for note in result.notes)
    found = result.wait_quantile(0.8, until="leave").iloc[-1]
    true_share = 1 - listed.stays_longer(found, roster)
    lowest, highest = stated_range(result.notes, "At each time")
    assert abs(true_share - 0.8) > 1e-4
    assert 0.55 < lowest < true_share < highest
    (reason,) = [note for note in result.notes if note.startswith("Percentiles of W")]
    assert "--engine simulation" in reason


@pytest.mark.parametrize(
    "listed, limit, roster",
    [
        (Listed("siro", 1, 5), "_MOST_STATES_FOR_ORDER", {0: 3, 2.6: 1}),
        (Listed("lifo", 1, 5), "_MOST_STATES_FOR_STACK", TWO_FALLS),
        (Listed("fifo", 1, 5, breaks_down=True), "_MOST_STATES_FOR_ORDER", {0: 3, 3: 2}),
    ],
    ids=str,
)
def test_an_approximate_distribution_is_within_its_bound(listed, limit, roster, monkeypatch):
    monkeypatch.setattr(tagging, limit, 0)
    result = sdqueue.run(listed.model(roster), engine="native")
    cohorts = []
    result._solution.readings.scan_cohorts("", "leave", cohorts.extend)
    survival, error_bound = cohorts[-1].survival, cohorts[-1].error_bound
    error = abs(survival(np.array([3.0]))[0] - listed.stays_longer(3.0, roster))
    assert 1e-7 < error < error_bound(3.0) < 0.1
    assert error_bound(0.1) == 0  # the staff has not yet fallen


def test_the_range_for_a_whole_run_is_that_of_the_share_who_meet_a_draw(monkeypatch):
    """With no room to wait, each who is one of two in service meets a draw."""
    monkeypatch.setattr(tagging, "_MOST_STATES_FOR_ORDER", 0)
    model = {"arrival": {"rate": 1}, "service": {"rate": 1}, "capacity": 2, "discipline": "siro"}
    model |= {"servers": {"steps": {0: 2, 20: 1}}, "horizon": 20, "save_every": 20}
    result = sdqueue.run(model, engine="native")
    readings = result._solution.readings
    found = readings.overall_quantile(0.99, "", "leave")
    assert found == pytest.approx(np.log(100), rel=0.05)
    lowest, highest = stated_range(readings.notes, "For all who join")
    both_busy = 0.2  # by Erlang's loss formula
    joined = 20 - result.totals["lost"]
    assert highest == 1
    assert 0.99 - lowest == pytest.approx(2 * both_busy * (1 - np.exp(-found)) / joined, abs=1.1e-4)


def test_no_note_is_needed_where_nobody_stays_from_one_fall_to_the_next(monkeypatch):
    monkeypatch.setattr(tagging, "_MOST_STATES_FOR_STACK", 0)
    listed = Listed("lifo", 1, 5)
    roster = {0: 3, 0.9: 2, 40: 1}
    result = sdqueue.run(listed.model(roster), engine="native")
    assert result["W"].iloc[-1] == pytest.approx(listed.time_in_system(0, roster), rel=1e-7)
    assert not result.notes


@pytest.mark.parametrize("discipline", ["priority", "preemptive_priority"])
def test_those_behind_are_left_out_only_where_that_is_exact(discipline, monkeypatch):
    unlimited = Listed(discipline, 2, None).model(ONE_FALL) | {"truncate": 16}
    del unlimited["capacity"]
    found = sdqueue.run(unlimited, engine="native").select(["a.W", "b.W"])
    monkeypatch.setattr(tagging, "_those_behind_delay_the_start", lambda _: True)
    assert np.allclose(sdqueue.run(unlimited, engine="native").select(["a.W", "b.W"]), found)


def test_a_class_that_never_arrives_changes_nothing():
    one = {"arrival": {"rate": 3}, "service": {"rate": 1}}
    rest = {"servers": {"steps": {0: 4, 0.5: 1}}, "capacity": 12, "horizon": 1}
    classes = {"a": one | {"arrival": {"rate": 0}}, "b": one}
    with_classes = sdqueue.run(rest | {"classes": classes}, engine="native")["b.W"]
    assert with_classes.iloc[0] == pytest.approx(1)
    assert np.allclose(with_classes, sdqueue.run(rest | one, engine="native")["W"])


@pytest.mark.parametrize(
    "unlike", [{"distribution": "erlang", "order": 2}, {"batch": {"min": 1, "max": 2}}], ids=str
)
def test_a_draw_is_noted_where_services_are_not_alike(unlike):
    model = Listed("fifo", 1, 4).model(ONE_FALL)
    model["service"] |= unlike
    assert any("drawn at random" in note for note in sdqueue.run(model, engine="native").notes)
