"""Shares of the processors' time, from readings that are made up."""

from ypbridge.host.processors import Usage, parse_ticks


def usage(*readings):
    """Each is a second since the start, and the lines of /proc/stat."""
    made = Usage()
    for second, lines in readings:
        made.add(parse_ticks(lines.encode()), second, second * 10**9)
    return made


def busy(user, idle, name="cpu "):
    return f"{name} {user} 0 0 {idle} 0 0 0 0 0 0\n"


def test_each_column_has_its_name_and_guests_count_once():
    shares = usage((0, busy(0, 0)), (1, "cpu  20 1 9 50 10 2 3 5 15 1\n")).statistics("ALL")
    assert {name: each["instant"] for name, each in shares.items()} == {
        "total": 40,
        "user": 20,
        "nice": 1,
        "kernel": 9,
        "idle": 50,
        "wait": 10,
        "hardware-interrupt": 2,
        "software-interrupt": 3,
    }


def test_statistics_reach_back_a_minute():
    ticks = (0, 0, 0), (10, 1000, 0), (40, 1300, 2700), (60, 2900, 3100), (70, 3400, 3600)
    assert usage(*((s, busy(*rest)) for s, *rest in ticks)).statistics("ALL")["total"] == {
        "instant": 50,
        "avg": 40,
        "min": 10,
        "max": 80,
        "interval": "60000000000",
        "min-time": "40000000000",
        "max-time": "60000000000",
    }


def test_a_count_that_goes_backwards_gives_no_negative_share():
    shares = usage((0, "cpu  0 0 0 0 9 0 0 0\n"), (1, "cpu  25 0 0 75 4 0 0 0\n")).statistics("ALL")
    assert (shares["wait"]["instant"], shares["total"]["instant"]) == (0, 25)


def test_a_processor_that_has_just_come_has_no_figures_and_one_that_went_is_gone():
    made = usage((0, busy(0, 0) + busy(0, 0, "cpu0")), (1, busy(9, 9) + busy(5, 5, "cpu1")))
    assert (made.processors, made.statistics("1")) == (["ALL", "1"], {})
