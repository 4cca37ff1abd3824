"""A made-up sysfs tree, and an agent with a host name and mounts of its own to play with."""

import contextlib
import os
import subprocess

from support import gnmi, netns
from support.agent import Agent, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.paths import YPBRIDGE

SYSTEM = "/openconfig-system:system"
COMPONENTS = "/openconfig-platform:components/component"

#: By device: its driver's name, and its files.
CHIPS = {
    "coretemp.0": (
        "coretemp",
        "temp1_input=45250 temp1_label=Package temp1_max=80000 temp1_crit=100000 temp1_crit_alarm=0"
        " temp2_input=-5500",
    ),
    "nct6775.656": (
        "nct6775",
        "fan1_input=4200 fan1_fault=0 fan2_input=0 fan2_fault=1 in1_input=1104 in1_label=VIN1",
    ),
    "10-0058": (
        "dps460",
        "in1_label=vin in1_input=230500 in1_lcrit_alarm=0 in2_label=vout1 in2_input=12000"
        " curr1_label=iin curr1_input=5500 curr2_label=iout1 curr2_input=100250"
        " power1_label=pin power1_input=1267750000 power2_label=pout1 power2_input=1203000000"
        " power2_rated_max=1600000000 fan1_input=9000 temp1_input=31000",
    ),
}


class Sysfs:
    def __init__(self, root, chips=CHIPS):
        self.root = root
        (root / "class/hwmon").mkdir(parents=True)
        (dmi := root / "class/dmi/id").mkdir(parents=True)
        for name, text in {"sys_vendor": "Example", "product_name": "R1000"}.items():
            (dmi / name).write_text(f"{text}\n")
        for number, (device, (driver, files)) in enumerate(chips.items()):
            self.plug(number, device, driver, files)

    def plug(self, number, device, driver, files):
        (home := self.root / "devices" / device / "hwmon").mkdir(parents=True)
        (home / "device").symlink_to(home.parent)
        self.write(device, f"name={driver} {files}")
        (self.root / f"class/hwmon/hwmon{number}").symlink_to(home)

    def unplug(self, number):
        (self.root / f"class/hwmon/hwmon{number}").unlink()

    def file(self, device, name):
        return self.root / "devices" / device / "hwmon" / name

    def write(self, device, files):
        for name, _, text in (each.partition("=") for each in files.split()):
            (draft := self.file(device, "draft")).write_text(f"{text}\n")
            draft.rename(self.file(device, name))

    @contextlib.contextmanager
    def hung(self, device, *names):
        """Reading these files blocks, as it does on a stuck bus."""
        with contextlib.ExitStack() as undo:
            for name in names:
                content = (file := self.file(device, name)).read_text()
                os.mkfifo(pipe := self.file(device, "pipe"))
                undo.callback(os.close, os.open(pipe, os.O_RDWR))
                pipe.rename(file)
                undo.callback(self.write, device, f"{name}={content}")
            yield


class Machine:
    """An agent with gNMI open and a Lite receiver, which sees `sysfs` in place of the real one."""

    def __init__(self, folder, *sources):
        self.sysfs = Sysfs(folder / "sys")
        self.receiver = UdpReceiver()
        self.port = netns.free_port()
        hide = f'mount --bind {self.sysfs.root}/class /sys/class && exec "$@"'
        self.agent = Agent(
            folder,
            *(f"--source={name}" for name in sources),
            *(f"--gnmi=127.0.0.1:{self.port}", "--insecure"),
            config={},
            command=["unshare", "--mount", "--uts", "sh", "-c", hide, "sh", *YPBRIDGE],
        )
        self.client = gnmi.Client(self.port)

    def close(self):
        with self.agent, self.receiver, self.client:
            pass

    def run(self, *command, **options):
        """The output of a command in the agent's namespaces."""
        enter = ["nsenter", "--mount", "--uts", f"--target={self.agent.process.pid}"]
        return subprocess.check_output([*enter, *map(str, command)], text=True, **options).strip()

    def read(self, path):
        """By gNMI: the values below a path, by the rest of theirs, without modules' names."""
        stream = self.client.subscribe(path, mode="ONCE")
        found, depth = {}, len(gnmi.path(path).elem)
        while (notification := stream.next()) is not None:
            for update in notification.update:
                steps = [*notification.prefix.elem, *update.path.elem][depth:]
                names = (next(iter(s.key.values()), s.name.rpartition(":")[2]) for s in steps)
                found[" ".join(names)] = gnmi.value(update.val)
        return found

    @contextlib.contextmanager
    def subscribed(self, *subscriptions):
        """Gives the Lite receiver, once each subscription has sent its first collection."""
        receivers = [udp_receiver(self.receiver.port)]
        assert "not" not in self.agent.reload(telemetry(receivers, subscriptions))
        try:
            for _ in subscriptions:
                self.receiver.collection()
            yield self.receiver
        finally:
            self.agent.reload({})
            for _ in subscriptions:
                self.receiver.until("subscription-terminated")

    def troubles(self, source):
        (health,) = (each for each in self.agent.status()["sources"] if each["name"] == source)
        return health["troubles"]

    @contextlib.contextmanager
    def hung_mount(self, folder):
        """A file system whose server never answers."""
        with open("/dev/fuse", "r+b", buffering=0) as device:
            options = f"fd={device.fileno()},rootmode=40000,user_id=0,group_id=0"
            command = "mount", "-cin", "-t", "fuse.silent", "-o", options, "silent", folder
            self.run(*command, pass_fds=[device.fileno()])
            yield
        self.run("umount", "-cil", folder)
