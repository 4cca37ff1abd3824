import tracemalloc

from ypbridge.encode import codec_for


def test_a_queued_json_message_takes_little_more_memory_than_its_length(schema):
    codec, notification = codec_for(schema, "json"), {"ietf-yp-lite:update-complete": {"id": 1}}
    tracemalloc.start()
    try:
        queue = [codec.encode(notification) for _ in range(100)]
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < sum(len(message) + 100 for message in queue)
