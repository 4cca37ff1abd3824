"""SONiC's targets on a router that has sysrepo too."""

from support import gnmi, netns, sonic_gnmi
from support.sonic import SonicRedis


def test_the_module_is_served_and_never_installed(repository, start_lab_agent, tmp_path):
    port, absent = netns.free_port(), SonicRedis(tmp_path, tmp_path / "socket")
    source = "--source=sonic", f"--sonic-db={absent.file}"
    start_lab_agent(*source, f"--gnmi=127.0.0.1:{port}", "--insecure")
    with gnmi.Client(port) as client:
        assert sonic_gnmi.get(client, "OTHERS", "proc/uptime")["total"] > 0
        assert gnmi.refusal(sonic_gnmi.get, client, "APPL_DB", "PORT_TABLE")[0] == "UNAVAILABLE"
    assert "ypbridge-sonic" not in repository.run("sysrepoctl", "--list").stdout
