"""A program that prints when the kernel announced each alias of the form `at NUMBER`."""

import os
import re
import socket
import time

RTMGRP_LINK = 1


def main():
    # The agent is woken by the same message. To wait for its processor would flatter it.
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
        netlink.bind((0, RTMGRP_LINK))
        alias = re.compile(rb"at \d{19}")
        os.write(1, b"listening\n")
        while True:
            message, heard = netlink.recv(1 << 16), time.perf_counter_ns()
            if found := alias.search(message):
                os.write(1, b"%d %s\n" % (heard, found[0]))


if __name__ == "__main__":
    main()
