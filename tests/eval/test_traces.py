"""Traces as people save them. Most tests stop at the timeline, which decides all that follows."""

import datetime
import random
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import jaxeon
from jaxeon import InputError
from jaxeon.eval.replaying.decisions import Decision, Moved, Replay, Signal
from jaxeon.eval.replaying.traces import Trace, load_numbered, load_trace
from tests.support.sheets import save_somehow, with_warnings, workbook

SAMPLES = Path(__file__).parents[1] / "files" / "samples"
NET3 = jaxeon.load_scenario(topology=SAMPLES / "net3.csv", slots=3, k=1)
REPLAY = "replay --slots 3 --k 1 --out out.csv"

QUIET = pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")


@pytest.fixture
def read(tmp_path):
    """The timeline and the warnings of rows split by `/`, which all ask for A to B if `ends`."""

    def read(text, columns=None, ends=True):
        head, *rows = text.split(" / ")
        lines = [head + ",source,target,gbps" * ends, *(row + ",A,B,100" * ends for row in rows)]
        (tmp_path / "t.csv").write_text("\n".join(lines), "utf-8")
        (timeline, _), said = with_warnings(load_numbered, tmp_path / "t.csv", NET3, columns)
        return timeline, said

    return read


def replayed(command, trace, *flags):
    status, _, err = command(REPLAY, "--topology", SAMPLES / "net3.csv", "--trace", trace, *flags)
    assert status == 0, err
    return [line.split(",")[:2] for line in Path("out.csv").read_text().split()[1:]], err


@pytest.mark.parametrize(
    ("name", "accepted", "warning"),
    [
        ("decimal-tie.csv", "11", "^$"),
        ("event-log.csv", "11", "departure are no requests.*line 3, line 5"),
        ("dates.csv", "101", "holding .*taken for seconds"),
        ("date-cells.xlsx", "101", "^$"),
        ("end-time.csv", "101", "^$"),
        ("unsorted.csv", "011", "not in order of arrival"),
        ("100g.csv", "101", "^$"),
        ("units-in-header.csv", "101", "^$"),
        ("datarate.csv", "101", "^$"),
    ],
)
def test_samples(command, name, accepted, warning):
    rows, err = replayed(command, SAMPLES / f"trace-{name}")
    assert rows == [[str(number), flag] for number, flag in enumerate(accepted)]
    assert re.search(warning, err)


def test_foreign_headers_are_named_by_a_flag(command):
    path = SAMPLES / "trace-foreign-header.csv"
    with pytest.raises(InputError, match=r"line 1: .*chegada.*--trace-columns"):
        load_trace(path, NET3)
    for columns in ("chegada,duração,origem,destino,taxa", "1,2,3,4,5", "1,Duração,3,4,taxa"):
        rows, _ = replayed(command, path, "--trace-columns", columns, "--mean-holding", 8)
        assert [accepted for _, accepted in rows] == list("101")


def test_a_limit_keeps_the_first_to_arrive_under_their_own_numbers(command):
    Path("t.csv").write_text("arrival,holding,from,to,gbps\n5,1,A,B,100\n9,1,A,B,100\n0,7,A,B,100")
    assert replayed(command, "t.csv", "--limit", 2)[0] == [["0", "0"], ["2", "1"]]


def test_signals_and_moves_follow_their_requests():
    decisions, signals = [Decision(True, core=n) for n in range(3)], list(map(Signal, range(3)))
    served = Replay(decisions, None, None, signals, [Moved(2, 0, (), 0, 0, 1)])
    done = served.renumbered([2, 0, 1])
    assert [d.core for d in done.decisions] == [s.gbps_per_slot for s in done.signals] == [1, 2, 0]
    assert (done.moves[0][:2], done.requests) == ((1, 2), [])


def test_requests_wider_than_the_band_are_counted(read):
    _, said = with_warnings(load_trace, SAMPLES / "trace-mbps-values.csv", NET3)
    assert re.search("2 of 2 requests are wider than the whole band.*not in Gb/s", said)
    rows = "arrival,holding,from,to,rate / 0,1,A,B,100 / 1,1,A,B,100.1"
    assert "1 of 2 requests" in read(rows, ends=False)[1]


def test_nodes_that_count_from_another_number():
    with pytest.raises(InputError, match=r"line 2: .*count nodes from 0.*network counts from 1"):
        load_trace(SAMPLES / "trace-from-zero.csv", jaxeon.load_scenario())
    from_zero = jaxeon.load_scenario(topology=SAMPLES / "zero3.csv")
    with pytest.raises(InputError, match="subtract 1"):
        load_trace(Trace([0], [1], [1], [3], [50]), from_zero)


@pytest.mark.parametrize(
    ("text", "gap", "holding", "warning"),
    [
        ("arrival (ms),holding (min) / 0,2 / 90000,1", 1.5, 2, "^$"),
        ("ArrivalTimeSec,duration in hours / 0,2 / 1800,1", 0.5, 2, "^$"),
        ("arrival_s,holding / 0,2 / 3,1", 3, 2, "holding .*seconds"),
        ("timestamp,holding_min / 1790000000,2 / 1790000030,1", 0.5, 2, "timestamp .*seconds"),
        ("arrival (ticks),holding (frames) / 0,2 / 3,1", 3, 2, "in one unit"),
        ("t_a,t_h / 0,2 / 3,1", 3, 2, "^$"),
        ("arrival (s),holding / 0,2 min / 3,500ms", 3, 120, "^$"),
        ("arrival (s),holding,unit / 0,2,min / 3,1,h", 3, 120, "^$"),
        ("arrival (s),holding / 0,1h30m / 3,1.5s", 3, 5400, "^$"),
        ("arrival (s),holding / 0,P1DT1M0.5S / 3,PT1S", 3, 86460.5, "^$"),
        ('arrival (s),holding / 0,"1 day, 0:00:15" / 3,0 days 00:00:01', 3, 86415, "^$"),
        ("arrival (s),holding / 0,1:30 / 3,0", 3, 5400, "hours and minutes"),
        ("arrival (s),holding (mm:ss) / 0,1:30 / 3,0:05", 3, 90, "^$"),
        ("inter-arrival time,holding / 0.1,2 / 0.2,1", 0.2, 2, "^$"),
        ("time,hold_s / 23:59:50,2 / 00:00:05.5,1", 15.5, 2, "new day.*line 3"),
        ("time,hold_s / 11:59:50 AM,2 / 12:00:05 pm,1", 15, 2, "^$"),
        ("date,time,hold_s / 2024-02-28,12:00:00,2 / 2024-03-01,12:00:01,1", 172801, 2, "^$"),
        ("date,hold (days) / 2024-02-28,2 / 2024-03-02,1", 3, 2, "^$"),
        ("time,hold_s / 2024-03-31T01:59:59+01:00,2 / 2024-03-31T03:00:01+0200,1", 2, 2, "^$"),
        ("time,hold_s / 2024-03-01T00:00:00Z,2 / 2024-02-29 19:00:03-05,1", 3, 2, "^$"),
        ("time,hold_s / 29/02/2024 23:59,2 / 1/3/2024 0:01,1", 120, 2, "^$"),
        ("time,hold_s / 2/29/2024 11:59 PM,2 / 3/1/2024 12:01 AM,1", 120, 2, "^$"),
        ("time (mm/dd),hold_h / 01/02/2024,2 / 01/03/2024,1", 24, 2, "^$"),
        ("time,hold_h / 01.02.24,2 / 02.02.24,1", 24, 2, "for its year"),
        ('time,hold_h / "Mar 1, 2024 1:00",2 / Fri Mar  1 03:00:00 2024,1', 2, 2, "^$"),
        ("time,hold_h / 01/Mar/2024:01:00:00 +0000,2 / 1 March 2024 04:00 GMT,1", 3, 2, "^$"),
        ("time,hold_s / 20240301120055,2 / 20240301120105,1", 10, 2, "taken for a date"),
        (
            "start,end / 2024-03-01 23:59:00,00:01:00 / 2024-03-02 00:00:00,00:00:01",
            60,
            120,
            "next",
        ),
        ("time,hold_s / 45352.5006365741,2 / 45352.5007523148,1", 10, 2, "numbers of days"),
        ("time,hold,action / 0,2,accept / 3,1,drop", 3, 2, "each row is taken for a request"),
        (
            "start_date,end_date / 2024-03-01,2024-03-02 / 2024-03-04,2024-03-05",
            259200,
            86400,
            "^$",
        ),
        ("start_time_utc,hold_s / 00:55.5,2 / 01:05.0,1", 9.5, 2, "^$"),
        ("time,state / 0,+ / 2,- / 3,+ / 4,-", 3, 2, "end one"),
        ("time,holding,state / 0,2,start / 2,0,end / 3,1,start / 4,0,end", 3, 2, "repeat the"),
        ("time,holding,id / 0,2,x / 2,2,x", 2, 2, "each id has two"),
        ("start (s),end (min) / 30,2 / 60,3", 0.5, 1.5, "^$"),
        ("start,end / 0, / 3,4", 3, 5, "outlast.*line 2"),
        ("time,event,id / 0,setup,x / 1,setup,y / 2,teardown,y / 7,teardown,x", 1, 7, "end one"),
        ("time,what / 0,ARRIVAL / 1,ARRIVAL / 2,DEPARTURE / 7,DEPARTURE", 1, 2, "the oldest"),
        ("time,type / 0,D / 1,A / 3,D / 4,A", 3, 2, "(?s)follows no arrival.*outlast"),
        ("time,event,holding / 0,1,2 / 2,0,2 / 3,1,1 / 4,0,1", 3, 2, "repeat the others"),
        ("time,tipo,holding / 0,entra,2 / 2,sai,2", 2, 2, "if some rows are departures"),
        ("time,holding,status,class / 0,2,released,A / 3,1,open,D", 3, 2, "^$"),
    ],
)
def test_ways_to_write_times(read, text, gap, holding, warning):
    timeline, said = read(text)
    assert np.diff(timeline.arrival).tolist() == pytest.approx([gap])
    assert timeline.holding[0] == holding
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("t,src,dst,dur,Mbps / 0,A,B,2,2500 / 3,B,C,1,1e5", None),
        ("time,start,end,holding,Bit rate [Tb/s] / 0,A,B,2,0.0025 / 3,B,C,1,.1", None),
        ("time;hold;from;to;rate / 0;2;A;B;2,5 Gb/s / 3;1;B;C;100GbE", None),
        ("time,hold,from,to,rate,unit / 0,2,A,B,2500,Mbps / 3,1,B,C,100,Gbps", None),
        ("time\thold\tfrom\tto\trate_bps / 0 2 A B 2500000000 / 3 1 B C 1e11", None),
        ("7 A B 0 2 2.5 / 8 B C 3 1 100", "4,5,2,3,6"),
        ("Title / a,b,c,d,taxa (Mb/s) / 0,2,A,B,2500 / 3,1,B,C,1e5", [1, 2, 3, 4, 5]),
        ("time,fim,from,to,rate / 0,2,A,B,2.5 / 3,4,B,C,100", "end=fim"),
        ("a,departure,c,d,e / 0,2,A,B,2.5 / 3,4,B,C,100", "a,departure,c,d,e"),
    ],
)
def test_ways_to_write_columns_and_rates(read, text, columns):
    timeline, _ = read(text, columns, ends=False)
    expected = [[0, 3], [2, 1], [1, 2], [0, 1], [1, 2], [2500, 100_000]]
    assert [field.tolist() for field in timeline[:-1]] == expected


def test_a_short_first_row_is_not_lost_unsaid(read):
    assert "skipped: '0,2,A,B'" in read("0,2,A,B / 3,1,B,C,100", "1,2,3,4,5", ends=False)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,hold / 01/02/2024,1 / 01/03/2024,1", "line 3: .*day or the month"),
        ("time,hold / 2024-02-28,1 / 2024-02-30,1", "line 3: .*no day of the calendar"),
        ("time,hold / 2024-02-28 10:00,1 / 2024-02-28 10:61,1", "line 3: .*no such time"),
        ("time,hold / 2024-02-28,1 / soon,1", "line 3: arrival 'soon' is not a date"),
        ("time,hold / 2024-02-28 10:00Z,1 / 2024-02-28 11:00,1", "line 3: .*no zone"),
        ("time,hold / 0,1 min / 1,2", "line 3: .*no known unit"),
        ("time,hold / 0,1:00:00 / 1,2", "line 3: holding '2' is not a time"),
        ("time,hold / 0,1 / 1,2 moons", "line 3: holding '2 moons' is not a number"),
        ("time,end / 0,1 / 5,4", "line 3: .*ends before it arrives"),
        ("time,end / 2024-02-28,1", "both be dates"),
        ("time,hold / 5,1 / 0,-1", "line 3: the holding time"),
        ("time,hold,event / 0,1,x / 0,1,y / 1,1,departure", "line 2: event 'x' is neither"),
        ("time,note / 0,x", "no column holding.*--trace-columns"),
        ("time,event / 0,arrival / 1,cut / 2,departure", "line 3: event 'cut' is neither"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("rows", "due"),
    [
        ("1790000000.000000001,0.000000002 / 1790000000.000000002,1 / 1790000000.000000003,1", 2),
        ("0.1,0.20000000000000001 / 0.3,1 / 0.4,1", 2),
        ("1e-1,2.000000000000000E-01 / 3e-1,1e300 / 0.4,1", 1),
    ],
)
def test_every_digit_counts(read, rows, due):
    assert read(f"arrival,holding / {rows}")[0].due[0] == due


@pytest.mark.parametrize(
    ("arrival", "holding"),
    [
        ([0.1, 0.29, 0.3], [0.2] * 3),
        ([0.7, 0.79, 0.7 + 0.1], [0.1] * 3),
        (np.float32([0.1, 0.29, 0.3]), np.float32([0.2] * 3)),
        (2**60 + np.arange(3), [2] * 3),
        (np.array([0, 119, 120], "M8[s]"), np.array([2] * 3, "m8[m]")),
    ],
)
def test_times_from_python_are_as_exact(arrival, holding):
    assert load_trace(Trace(arrival, holding, "AAA", "BBB", [50] * 3), NET3).due[0] == 2


START = datetime.datetime(2024, 2, 29, 23, 59, 30)
DATES = [
    "%Y-%m-%d %H:%M:%S.%f",
    "%d/%m/%Y %H:%M:%S,%f",
    "%b %d %Y %I:%M:%S.%f %p",
    "%Y%m%dT%H%M%S.%fZ",
]
TENTHS = {"ms": Decimal(100), "s": Decimal("0.1"), "us": Decimal(10**5)}


def written(rng, path, requests):
    """Requests with times in tenths of a second, in some unit, form and order, and that order."""
    form, length = rng.choice([*DATES, *TENTHS, "cell"]), rng.choice([*TENTHS, "end", "log"])
    rate, per_gbps = rng.choice([("gbps", 1), ("Bandwidth (Mb/s)", 1000), ("rate", "G")])

    def time(tenths):
        if form in TENTHS:
            return str((17_900_000_000 + tenths) * TENTHS[form])
        moment = START + datetime.timedelta(milliseconds=100 * tenths)
        return moment if form == "cell" else moment.strftime(form)

    rows, unit = [], f" ({form})" * (form in TENTHS)
    for number, (arrival, holding, *ends, gbps) in enumerate(requests):
        rest = [*ends, f"{gbps}G" if per_gbps == "G" else gbps * per_gbps, number]
        second = time(arrival + holding) if length == "end" else "arrival"
        rows.append(
            [time(arrival), str(holding * TENTHS[length]) if length in TENTHS else second, *rest]
        )
        if length == "log":
            rows.append([time(arrival + holding), "departure", *rest])
    rng.choice([rng.shuffle, list.reverse, len])(rows)
    second = {"end": f"End{unit}", "log": "event"}.get(length, f"holding_{length}")
    table = [[f"Arrival time{unit}", second, "from", "to", rate, "id"], *rows]
    workbook(path, Trace=table) if form == "cell" else save_somehow(rng, path, table)
    return [row[-1] for row in rows if row[1] != "departure"]


@pytest.mark.parametrize("seed", range(4))
@QUIET
def test_one_trace_gives_the_same_decisions_however_it_is_written(tmp_path, seed):
    rng = random.Random(seed)
    requests = [
        (arrival, rng.randrange(40), *rng.sample("ABC", 2), rng.choice([25, 100]))
        for arrival in sorted(rng.sample(range(200, 400), 120))
    ]
    expected = jaxeon.replay(NET3, "ksp-ff", Trace(*zip(*requests, strict=True))).decisions
    assert {decision.accepted for decision in expected} == {True, False}
    due = [max(n + 1, sum(r[0] < a + h for r in requests)) for n, (a, h, *_) in enumerate(requests)]
    for _ in range(10):
        order = written(rng, tmp_path / "trace", requests)
        assert load_trace(tmp_path / "trace", NET3).due.tolist() == due
        decisions = jaxeon.replay(NET3, "ksp-ff", tmp_path / "trace").decisions
        assert decisions == [expected[number] for number in order]


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("t,h / 0,1", "0,2,3,4,5", "numbered from 1"),
        ("t,h / 0,1", "t,h", "must be like"),
        ("t,h / 0,1", "arival=t,colour=h", "unknown name"),
        ("t,h / 0,1", {"arrival": "t", "holding": "t"}, "'t' is named twice"),
        ("t,h / 0,1", "arrival=when", "gave arrival=when"),
        ("arrival,holding,holding / 0,1,2", None, "or choose it"),
        ("arrival,end / 2026-01-02T10:00Z,2026-01-02T11:00", None, "is in no zone"),
        ("arrival,holding / 0,3 furlongs", None, "is not a number"),
        ("arrival,holding / 0,1:75:00", None, "no time on a clock"),
        ("arrival,holding,event / 0,1,departure", None, "is a departure"),
    ],
)
def test_columns_and_times_that_cannot_be_read_are_refused(read, text, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(text, columns)


def test_clock_times_out_of_order_are_of_one_day(read):
    timeline, said = read("arrival,holding (s) / 10:00:09,5 / 10:00:01,5 / 10:00:03,5")
    assert "all taken to be of one day" in str(said)
    assert timeline.due.tolist() == read("arrival,holding / 1,5 / 3,5 / 9,5")[0].due.tolist()


def test_a_trace_in_python_has_no_headers_and_columns_of_one_length():
    with pytest.raises(InputError, match="not those of a Trace"):
        load_numbered(Trace([0], [1], ["A"], ["B"], [100]), NET3, "1,2,3,4,5")
    with pytest.raises(InputError, match="columns of equal length"):
        load_numbered(Trace([0, 1], [1], ["A"], ["B"], [100]), NET3)


def test_a_replay_takes_keys_of_the_scenario_and_gives_a_data_frame():
    trace = Trace(np.arange(3), [9, 9, 9], ["A"] * 3, ["B"] * 3, [100] * 3)
    done = jaxeon.replay(NET3, "ksp-ff", trace, guard=0, formats=[(9000, 100)], slots=2)
    frame = done.to_pandas()
    assert frame.accepted.tolist() == [True, True, False]
    assert frame.path.tolist() == ["A>B", "A>B", ""]
    assert frame.first_slot.fillna(-1).tolist() == [0, 1, -1]
    assert repr(done).endswith("3 requests, 1 blocked")
    physical = jaxeon.build_network(jaxeon.load_scenario(NET3, physical={}))
    signals = [Signal(50, 11.0), Signal(150, 25.0), Signal()]
    formats = Replay(done.decisions, physical, done.state, signals).to_pandas().format
    assert formats.fillna("").tolist() == ["QPSK", "64QAM", ""]
