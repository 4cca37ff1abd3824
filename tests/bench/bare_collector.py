"""The least that a collector does: it receives, reassembles and parses, and checks nothing.

`python bare_collector.py PORT PARSER` counts messages until an empty datagram comes.
"""

import importlib
import socket
import sys

SO_RCVBUFFORCE = 33


def main(port, parse):
    listener = socket.socket(type=socket.SOCK_DGRAM)
    listener.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    listener.bind(("127.0.0.1", port))
    print("ready", file=sys.stderr, flush=True)
    partial, count = {}, 0
    while True:
        datagram, source = listener.recvfrom(65_535)
        if not datagram:
            break
        if datagram[1] == 12:
            payload = datagram[12:]
        else:
            key = (source, datagram[4:12])
            partial.setdefault(key, []).append(datagram[16:])
            if not datagram[15] & 1:
                continue
            payload = b"".join(partial.pop(key))
        parse(payload)
        count += 1
    print(f"{count:,} messages", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), importlib.import_module(sys.argv[2]).loads)
