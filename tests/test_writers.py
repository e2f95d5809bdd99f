"""Several writers and readers at once."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, takewhile

from harness.api import hooks
from harness.backbone import relayed
from harness.base import wait_for
from harness.daemon import NESTOR_DHCP
from harness.dual_stack import both, held_edit, lifetimes, serve
from harness.load import address
from harness.models import leaves, settings, v6
from harness.pipe import Pipe
from harness.preload import STORED, Disk

ON_CHANGE = (
    '<establish-subscription xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications"'
    ' xmlns:yp="urn:ietf:params:xml:ns:yang:ietf-yang-push" xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores">'
    "<yp:datastore>ds:running</yp:datastore><yp:on-change/></establish-subscription>"
)


def at_once(instance, rounds, *actions):
    """Each action has a NETCONF session, and is repeated until all have had their `rounds`."""
    behind = set(actions)

    def repeat(action):
        try:
            with Pipe(instance) as session:
                for number in takewhile(lambda _: behind, count(1)):
                    action(session, number)
                    if number == rounds:
                        behind.discard(action)
        finally:
            behind.clear()

    with ThreadPoolExecutor(len(actions)) as pool:
        list(pool.map(repeat, actions))
    assert "WARN NESTOR_COMMIT" not in instance.log and "ERROR" not in instance.log


def succeed(reply, unless=None):
    assert reply and (b"<rpc-error>" not in reply or (unless and unless in reply)), reply


def editing_both(first):
    return lambda session, number: succeed(session.edit(*both(first + number)))


def editing_one(session, number):
    succeed(session.edit(v6(leaves(renew_timer=1 + number % 100))))


def reading(session, _):
    succeed(session.call("<get/>"))


def test_sessions_that_edit_both_servers_at_once_all_succeed(stopped):
    at_once(serve(stopped), 100, *map(editing_both, [10_000, 20_000, 30_000]))
    assert len(lifetimes(stopped)) == 1


def test_edits_go_on_while_state_is_read_and_changes_are_subscribed_to(stopped):
    def subscribing(*_):
        with Pipe(stopped) as session:
            succeed(session.call(ON_CHANGE))

    at_once(serve(stopped), 20, editing_both(10_000), reading, subscribing)


def test_commits_go_on_while_the_status_is_read_and_running_is_locked(stopped):
    def committing(session, number):
        config = f"<config>{''.join(both(6000 + number))}{settings(pool_threshold=1 + number % 100)}</config>"
        succeed(session.call(f"<edit-config><target><candidate/></target>{config}</edit-config>"))
        succeed(session.call("<commit/>"), unless=b"locked")

    def locking(session, _):
        succeed(session.call("<lock><target><running/></target></lock>"))
        succeed(session.call("<unlock><target><running/></target></unlock>"))
        time.sleep(0.1)

    def reading_status(session, _):
        succeed(session.call(f'<get><filter><status xmlns="{NESTOR_DHCP}"/></filter></get>'))

    at_once(serve(stopped), 30, committing, locking, reading_status, reading)


def test_sysrepocfg_and_netconf_edit_at_once(stopped):
    at_once(serve(stopped), 30, editing_one, lambda _, number: stopped.sysrepocfg_edit(*both(6000 + number)))
    assert min(lifetimes(stopped)) >= 6030


def test_commands_are_not_starved_by_a_stream_of_edits(node):
    def subnet(number):
        return {"id": number, "subnet": f"{address(number << 8)}/24"}

    def adding(_, number):
        assert server.call("subnet4-add", {"subnet4": [subnet(1000 + number)]})["result"] == 0

    server = node(4).serve(relayed(4, libraries=hooks("subnet_cmds"), subnet4=[*map(subnet, range(1, 1001))]))
    at_once(server.daemon, 3, editing_one, adding)
    assert len(server.call("subnet4-list")["arguments"]["subnets"]) >= 1003


def held_sysrepocfg(instance, lifetime):
    (disk := Disk(instance.folder)).hold(STORED)
    return disk, instance.start_command("sysrepocfg", instance.edit_option(*both(lifetime)), under=disk.under)


def test_edit_that_overtakes_sysrepocfg_is_served_and_both_are_logged(stopped):
    with Pipe(serve(stopped)) as session, ThreadPoolExecutor() as pool:
        disk, tool = held_sysrepocfg(stopped, 6000)
        disk.wait_until_held()
        reply = pool.submit(session.edit, *both(7000))
        wait_for(lambda: lifetimes(stopped) != {5000}, "the overtaking")
        disk.release()
        assert tool.wait(60) == 0 and b"<ok/>" in reply.result()
    assert lifetimes(stopped) == {7000}
    stopped.stop()
    assert "WARN NESTOR_COMMIT" not in stopped.log
    assert stopped.log.count('Modified "/kea-dhcp4-server:config/valid-lifetime"') == 2


def test_edit_does_not_overtake_a_commit_that_has_overtaken(stopped):
    with held_edit(stopped) as (own, first, edit):
        disk, tool = held_sysrepocfg(stopped, 7000)
        wait_for(lambda: lifetimes(stopped) == {6000}, "the overtaking")
        own.release()
        assert b"<ok/>" in first.result()
        disk.wait_until_held()
        last = edit(8000)
        time.sleep(0.5)
        disk.release()
        assert tool.wait(60) == 0 and b"<ok/>" in last.result()
    assert lifetimes(stopped) == {8000} and "WARN NESTOR_COMMIT" not in stopped.log
