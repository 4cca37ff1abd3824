import logging
import os
import re
import threading

from ypbridge.host.logs import MAX_WAITING_BYTES, BackgroundHandler


def log(handler, text):
    handler.handle(logging.makeLogRecord({"levelname": "INFO", "msg": text}))


def test_a_reader_that_stops_loses_lines_and_is_told_how_many():
    reading, writing = os.pipe()
    handler = BackgroundHandler(writing)
    count = 4 * MAX_WAITING_BYTES // 1000
    for number in range(count):
        log(handler, f"line {number} {'.' * 1000}")
    received, dropped = [], 0
    with open(reading) as lines:
        while len(received) + dropped < count:
            line = next(lines)
            if notice := re.search(r"WARNING (\d+) log lines were dropped", line):
                dropped += int(notice[1])
            else:
                received.append(int(re.search(r"INFO line (\d+) \.{1000}$", line)[1]))
        log(handler, "after \udcff")
        assert next(lines).endswith("INFO after \\udcff\n")
    handler.finish()
    os.close(writing)
    assert received == sorted(set(received))
    assert 0 < dropped < count
    assert len(received) + dropped == count


def test_the_exit_waits_for_a_reader_but_not_for_good(tmp_path):
    with open(tmp_path / "log", "w") as file:
        handler = BackgroundHandler(file.fileno())
        log(handler, "last words")
        handler.finish()
    assert (tmp_path / "log").read_text().endswith("INFO last words\n")

    before = set(threading.enumerate())
    reading, writing = os.pipe()
    handler = BackgroundHandler(writing)
    log(handler, "." * (MAX_WAITING_BYTES // 2))
    handler.finish()
    (writer,) = set(threading.enumerate()) - before
    os.close(reading)
    writer.join()
    os.close(writing)
