"""Many neighbours on a real link. Permanent ones do not count against the kernel's limits."""

from ipaddress import IPv4Address

from support.netns import ip_batch

MAC = "02:00:00:00:00:01"


def address(number):
    return str(IPv4Address("10.0.0.1") + number)


def add_neighbours(link, count):
    added = [address(number) for number in range(count)]
    ip_batch(f"neighbor add {each} lladdr {MAC} dev {link} nud permanent" for each in added)
    return added
