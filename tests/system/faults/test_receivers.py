"""Receivers that stop reading, or go away, beside others that must not notice."""

from support.rehearsal import Churn, repeating

#: Less than the collections that fall due for the stalled receivers before they are cut off.
MAX_GROWTH_MEGABYTES = 16


def test_stalled_receivers_are_told_and_the_healthy_see_no_gap(rehearsal):
    churn = Churn(40)
    healthy = list(rehearsal.everyone().observers)
    rehearsal.subscribe(rehearsal.https("slow-https"), period=10, on_change={})
    rehearsal.gnmi("slow-gnmi")
    rehearsal.netconf_lite("slow-lite", period=20)
    rehearsal.classic("slow-periodic", period=10)
    rehearsal.classic("slow-on-change")
    stalled = {name: each for name, each in rehearsal.observers.items() if name not in healthy}
    rehearsal.start().agree()
    before = rehearsal.usage()["megabytes"]
    for observer in stalled.values():
        observer.flowing.clear()
    with repeating(churn, pause=0.1):
        rehearsal.wait(lambda: rehearsal.agent.log.count("cannot keep up") >= 3)
    rehearsal.agree(*healthy)
    assert rehearsal.usage()["megabytes"] - before < MAX_GROWTH_MEGABYTES
    assert not any(rehearsal.restarts()[name] for name in healthy)

    for observer in stalled.values():
        observer.flowing.set()
    rehearsal.agree()
    assert stalled["slow-gnmi"].heard["duplicates"]
    for name in ("slow-https", "slow-lite", "slow-periodic"):
        assert stalled[name].heard["unsupportable-volume"]


def test_receivers_that_were_unreachable_learn_what_they_missed(rehearsal):
    churn = Churn()
    healthy = list(rehearsal.everyone().observers)
    rehearsal.subscribe(rehearsal.udp("alone-udp"))
    rehearsal.subscribe(rehearsal.https("alone-https"))
    healthy.append(rehearsal.udp("beside"))
    rehearsal.subscribe("beside", rehearsal.udp("shared-udp"), rehearsal.https("shared-https"))
    absent = {name: each for name, each in rehearsal.observers.items() if name not in healthy}
    rehearsal.start().agree()
    since = len(rehearsal.agent.lines)
    with repeating(churn):
        for observer in absent.values():
            observer.close()
        for observer in absent.values():
            rehearsal.agent.wait_for_log(f"cannot reach .* port {observer.port}:", since)
    # Nothing changes from here on, so only a resync can bring them up to date.
    churn()
    rehearsal.agree(*healthy)
    for observer in absent.values():
        observer.open()
    rehearsal.agree()
    assert all(rehearsal.restarts()[name] for name in absent)
    assert not rehearsal.observers["beside"].heard["subscription-terminated"]
