import math
import random
import re
from datetime import UTC, datetime, timedelta, timezone

import pyarrow as pa
import pytest

from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io.times import moment_in, recognise_time_format, seconds_of_each
from tests.graph_io.test_formats import parquet

MOMENTS = [datetime(2024, 1, 2, 3, 4, tzinfo=UTC), datetime(2024, 1, 31, 16, 0, tzinfo=UTC)]
SECONDS = [moment.timestamp() for moment in MOMENTS]


def table(*times):
    return "src,dst,time\n" + "".join(f'1,2,"{time}"\n' for time in times)


def times_of(file):
    return [time for _, times in file.with_extra() for time in times.tolist()]


@pytest.mark.parametrize(
    "content",
    [
        *(table(*(int(seconds) * 10**digits for seconds in SECONDS)) for digits in (0, 3, 6, 9)),
        table(*SECONDS),
        table(*(moment.astimezone(timezone(timedelta(hours=2))).isoformat() for moment in MOMENTS)),
        *(
            table(*(moment.strftime(pattern) for moment in MOMENTS))
            for pattern in (
                "%Y-%m-%dT%H:%M:%S.000Z",
                "%Y-%m-%d %H:%M:%S UTC",
                "%Y%m%d%H%M%S",
                "%Y/%m/%d %H:%M",
                "%d/%m/%Y %H:%M",
                "%m/%d/%Y %I:%M %p",
                "%d.%m.%Y %H:%M:%S",
                "%a %b %d %H:%M:%S +0000 %Y",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%d/%b/%Y:%H:%M:%S +0000",
                "%d-%b-%y %I:%M:%S %p",
                "%A, %B %d, %Y at %I:%M%p",
                "%m-%d-%y, %H:%M",
            )
        ),
        "".join(f"1 2 {seconds:.0f}\n" for seconds in SECONDS),
        "".join(f'{{"op":"insert","src":1,"dst":2,"ts":"{moment.isoformat()}"}}\n' for moment in MOMENTS),
        parquet(src=[1, 1], dst=[2, 2], time=pa.array(MOMENTS, pa.timestamp("ns", "Asia/Tokyo"))),
        parquet(src=[1, 1], dst=[2, 2], time=SECONDS),
    ],
    ids=lambda content: content[-30:] if isinstance(content, str) else "parquet",
)
def test_the_usual_spellings_give_the_same_moments(opened, content):
    assert times_of(opened(content, timed=True)) == pytest.approx(SECONDS, abs=1e-3, rel=0)


@pytest.mark.parametrize(
    ("content", "time_format", "days_apart"),
    [
        (table("01/02/2024", "01/03/2024"), "%d/%m/%Y", 29),
        (table("01/02/2024", "01/03/2024"), "%m/%d/%Y", 1),
        (table("45304.5", "45306.5"), "excel", 2),
        (table("2001", "2002"), "%Y", 365),
        (table("202401", "202402"), "%Y%m", 31),
        ("src,dst,day\n1,2,3\n1,2,5\n", "days", 2),
    ],
)
def test_an_ambiguous_time_names_the_flag_that_settles_it(opened, content, time_format, days_apart):
    with pytest.raises(CutwaterError, match=re.escape(f"--time-format {time_format}")):
        opened(content, timed=True)
    first, second = times_of(opened(content, timed=True, time_format=time_format))
    assert second - first == days_apart * 86_400


@pytest.mark.parametrize("clock", ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f %z"])
@pytest.mark.parametrize("day", ["%Y/%m/%d", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%y", "%b %d, %Y", "%d-%b-%y"])
def test_random_times_are_read_as_they_were_written(day, clock):
    chance, zone = random.Random(1), timezone(timedelta(minutes=-210 * ("%z" in clock)))
    seconds = [chance.randrange(3_000_000_000) for _ in range(100)]
    texts = [datetime.fromtimestamp(each, zone).strftime(f"{day} {clock}") for each in seconds]
    assert list(map(recognise_time_format(texts, None).seconds, texts)) == seconds


@pytest.mark.parametrize(
    "text",
    [
        "Tue Jan 02 2024 04:04:00 GMT+0100 (Central European Standard Time)",
        "Mon, 01 Jan 2024 22:04:00 EST",
        "January 2nd, 2024 3:04 a.m.",
        "02.01.2024 03:04",
    ],
)
def test_a_flag_and_a_record_read_a_date_as_a_file_does(text):
    in_a_file = recognise_time_format([text], None).seconds(text)
    assert in_a_file == moment_in("--at", text) == seconds_of_each([text], None)[0][0] == SECONDS[0]


@pytest.mark.parametrize(
    "text",
    ["10:30", "March 5", "01/02/2024", "Tue 01/02/2024", "2024/13/01", "2024/01/02 03:04 IST", "maybe"],
)
def test_nothing_that_a_date_leaves_open_is_guessed(text):
    with pytest.raises(UsageError, match="is no time"):
        moment_in("--at", text)


def test_any_text_gives_a_time_or_a_reason():
    chance, words = random.Random(1), [*"0123456789 -/.:,+TZ()", "2024", "Jan", "PM", "GMT", "12:30", "1e9"]
    texts = ["".join(chance.choices(words, k=chance.randrange(12))) for _ in range(5_000)]
    seconds, faults = seconds_of_each(texts, None)
    assert set(faults) == {row for row, each in enumerate(seconds) if not math.isfinite(each)}


def test_a_bad_time_is_a_bad_line_only_if_times_are_wanted(opened, read):
    content = table("2024-01-02", "soon", "2024-01-03")
    assert len(read(content)) == 3
    with pytest.raises(CutwaterError, match='line 3: the time "soon" is not in the form of "2024-01-02"'):
        read(content, timed=True)
    assert len(times_of(opened(content, timed=True, skip_bad=True))) == 2


def test_a_file_without_times_cannot_be_timed(opened):
    with pytest.raises(CutwaterError, match="Name its column with --time"):
        opened("1 2\n", window=10)


def test_time_never_runs_back_and_the_user_hears_of_it(opened):
    file = opened(table(5, 3, 4, 9), timed=True)
    assert times_of(file) == [5, 5, 5, 9]
    assert "not sorted by time: 2 events" in file.warnings()[0]


LOG = ["insert,1,2,1", "insert,2,3,2", "delete,1,2,3", "delete,2,3,4", "insert,2,3,4", "insert,3,4,9"]


def log(rows):
    return "op,src,dst,time\n" + "\n".join(rows)


@pytest.mark.parametrize("flags", [{"until": "4"}, {"window": 1_000}, {"timed": True}])
def test_a_file_with_its_newest_events_first_stops_until_it_is_reversed(read, flags):
    with pytest.raises(CutwaterError, match=r"newest events are first.*Reverse its rows"):
        read(log(LOG[::-1]), **flags)
    assert read(log(LOG), **flags)[:5] == ["1>2", "2>3", "-1>2", "-2>3", "2>3"]


def test_until_alone_picks_among_inserts_in_any_order_and_a_short_window_does_not(read):
    inserts = log(row for row in LOG[::-1] if "insert" in row)
    assert read(inserts, until="3") == ["2>3", "1>2"]
    with pytest.raises(CutwaterError, match="oldest event first"):
        read(inserts, window=2)


@pytest.mark.parametrize("flags", [{"until": "14"}, {"window": 1_000}])
def test_a_shuffled_log_gives_the_sorted_graph_or_stops(read, flags):
    def graph(rows):
        lasts = {event.lstrip("-"): event for event in read(log(rows), **flags)}
        return {event for event in lasts.values() if event[0] != "-"}

    chance, stops = random.Random(1), 0
    for _ in range(40):
        rows = [
            f"{chance.choice(['insert', 'delete'])},0,{chance.randint(1, 6)},{10 + at}" for at in range(7)
        ]
        expected = graph(rows)
        try:
            assert graph(chance.sample(rows, len(rows))) == expected
        except CutwaterError as error:
            stops += 1
            assert re.search("Sort the file|sort it by time", str(error))
    assert 0 < stops < 35


TIMED = "src,dst,time\n1,2,2024-01-01\n2,3,2024-03-01\n3,4,2024-01-20\n4,5,2024-04-01\n"


def test_until_keeps_each_event_up_to_that_time_wherever_it_stands(read):
    assert read(TIMED, until="2024-01-20") == ["1>2", "3>4"]
    assert read(TIMED, until="2024-01-20T00:30+01:00") == ["1>2"]
    assert read("1 2 100\n2 3 200\n3 4 300\n", time="3", until="200") == ["1>2", "2>3"]


def test_a_window_slides_on_to_the_time_of_until(read):
    month = 30 * 86_400
    assert read(TIMED, until="2024-02-10", window=month) == ["1>2", "3>4", "-1>2"]


@pytest.mark.parametrize(
    ("content", "until", "cause"),
    [(TIMED, "soon", "is no time"), (TIMED, "2020-01-01", "every event is later"), ("1 2\n", "5", "--time")],
)
def test_an_until_that_cannot_be_meant_is_refused(read, content, until, cause):
    with pytest.raises(CutwaterError, match=cause):
        read(content, until=until)
