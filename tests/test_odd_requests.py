"""No request ends or hangs the daemon, or keeps it from serving others."""

import re
import resource
from pathlib import Path

import pytest

from harness import random_requests
from harness.base import wait_for
from harness.daemon import BASE
from harness.events import SUBSCRIBED, create_subscription, datastore, establish, periodic, selection
from harness.models import ietf4, leaves, link4, nested, subnet4, v4
from harness.pipe import Pipe, xpath

THREE_SUBNETS = v4(*(link4(number, f"10.0.{number}") for number in (1, 2, 3)))
TROUBLE = ["NESTOR_HISTORY_INCOMPLETE", "NESTOR_NOTIFICATION_FAILED", "NESTOR_SYSREPO_ERROR", "panicked"]


@pytest.fixture
def monitor(admin, limited):
    admin.change(THREE_SUBNETS).accepted()
    return limited("monitor", group="read-only")


def megabytes(daemon, field):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1]) >> 10


def test_random_requests_all_get_their_answers(daemon):
    outcome = random_requests.send(daemon, seed=1, count=2000)
    for kind in ["xpath", "subtree", "edit", "subscription"]:
        assert outcome.answers[kind, True] > 30, outcome.answers
    assert outcome.answers["xpath", False] > 30 and outcome.answers["edit", False] > 30
    daemon.stop()
    assert [line for line in daemon.log.splitlines() if any(word in line for word in TROUBLE)] == []


@pytest.mark.parametrize(
    "test", ["sum(/)", "deref(/)", "enum-value(/)", "bit-is-set(/, 'a')", "derived-from(/, 'k:a')"]
)
def test_function_of_the_root_is_false_and_harmless(monitor, test):
    assert monitor.ask(f"<get>{xpath(f'/k:config[{test}]')}</get>").accepted().all("id") == []


def test_search_for_a_value_finds_it_and_logs_nothing(daemon, monitor):
    before = daemon.log
    assert monitor.ask("<get>" + xpath("//*[.='10.0.1.1']") + "</get>").all("data")[1:] == ["10.0.1.1"]
    assert daemon.log == before


def test_filter_that_would_run_for_ever_is_refused(monitor):
    endless = "//*[" * 20 + "false()" + "]" * 20
    assert monitor.ask(f"<get>{xpath(endless)}</get>").tag == "resource-denied"


def test_filter_may_name_thousands_of_entries(admin):
    classes = [nested("client-class", leaves(name=f"class{number}")) for number in range(3000)]
    admin.change(v4(*classes, *(link4(n, f"10.{n >> 8}.{n & 255}") for n in range(1, 2001)))).accepted()
    by_number = " | ".join(f"/k:config/k:subnet4[k:id={number}]/k:subnet" for number in range(1, 1001))
    assert len(admin.config(selection=xpath(by_number)).accepted().all("subnet")) == 1000
    assert len(admin.config(selection=f"<filter>{v4(*classes[1:])}</filter>").accepted().all("name")) == 2999


def test_push_with_a_broken_filter_is_refused_and_spoils_no_read(admin, monitor):
    def subscribe(expression):
        return monitor.ask(establish(datastore("running"), selection(expression), periodic(1000)))

    assert subscribe("/kea-dhcp4-server:config[").find("error-app-tag").endswith("filter-unsupported")
    # This is valid XPath that libyang does not take.
    subscribe("/k:config[processing-instruction('a') or namespace::*]").accepted()
    admin.ask("<get/>").accepted()


def test_long_replay_arrives_whole_and_holds_up_nobody(daemon, admin, monitor):
    for lifetime in range(1000, 1400):
        everywhere = [subnet4(number, leaves(valid_lifetime=lifetime)) for number in (1, 2, 3)]
        admin.change(v4(leaves(valid_lifetime=lifetime), *everywhere)).accepted()
    monitor.ask(create_subscription(leaves(startTime="2020-01-01T00:00:00Z"))).accepted()
    admin.change(v4(leaves(renew_timer=5))).accepted()
    replayed = 0
    while (notification := monitor.notification()).name != "replayComplete":
        replayed += "valid-lifetime" in notification.text
    assert replayed == 400
    assert "renew-timer" in monitor.notification("netconf-config-change").text
    daemon.stop()


def test_message_over_a_limit_is_refused_within_256_mib(daemon, admin):
    # The limit counts the stacks of threads, which are mostly unused, so it is set relative to what there is.
    cap = (megabytes(daemon, "VmData") + 256 - megabytes(daemon, "VmRSS")) << 20
    resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (cap, cap))
    for request in [
        f"<get><filter>{'<a/>' * 5_000_001}</filter></get>",
        f"<get><filter>{'<a/>' * 4_000_000}</filter></get>",
        f"<edit-config><config>{'<a/>' * 5_000_001}</config></edit-config>",
        "<get " + "".join(f'a{number}="" ' for number in range(300)) + "/>",
    ]:
        reply = admin.ask(request)
        assert (reply.tag, reply.element.get("message-id")) == ("too-big", "1")
    assert admin.ask(f"<get>{' ' * (257 << 20)}</get>").tag == "too-big"
    assert megabytes(daemon, "VmHWM") < 256
    daemon.edit(THREE_SUBNETS)


def test_user_who_may_write_nothing_cannot_send_a_huge_configuration(admin, monitor):
    def validate(count):
        classes = (nested("client-class", leaves(name=number)) for number in range(count))
        return f"<validate><source><config>{v4(*classes)}</config></source></validate>"

    monitor.ask(validate(100)).accepted()
    assert monitor.ask(validate(130_000)).tag == "too-big"


@pytest.mark.parametrize("is_inside_anydata", [False, True])
def test_stored_xpath_that_libyang_would_never_finish_is_refused(monitor, is_inside_anydata):
    def filters(content):
        return f'<filters xmlns="{SUBSCRIBED}">{nested("stream-filter", leaves(name="a"), content)}</filters>'

    config = filters(leaves(stream_xpath_filter="1+" * 33_000 + "1"))
    if is_inside_anydata:
        config = filters(nested("stream-subtree-filter", config))
    assert monitor.ask(f"<validate><source><config>{config}</config></source></validate>").tag == "too-big"


def test_patterns_cannot_take_memory_without_end(monitor):
    patterns = (leaves(hostname_char_set=f"[[:alpha:]]{{1,900}}{{1,20}}{number}") for number in range(40))
    subnets = (link4(number, f"10.0.{number}", pattern) for number, pattern in enumerate(patterns, 1))
    reply = monitor.ask(f"<validate><source><config>{v4(*subnets)}</config></source></validate>")
    assert "may take 256 MiB in all" in reply.text


def test_small_configuration_cannot_grow_to_gigabytes_in_being_checked(daemon, monitor):
    networks = [f"10.{number >> 8}.{number & 255}.0/24" for number in range(1000)]
    pools = (nested("ip-pool", leaves(ip_pool_name=prefix, gateway_mask=prefix)) for prefix in networks)
    inherited = ietf4(nested("option", leaves(domain_name="a" * 500_000)), *pools)
    subnets = (subnet4(number, leaves(subnet=prefix)) for number, prefix in enumerate(networks, 1))
    long_paths = v4(nested("shared-network", leaves(name="a" * 500_000), *subnets))
    for config, words in [(inherited, "far too large"), (long_paths, "at most 1024 bytes")]:
        assert words in monitor.ask(f"<validate><source><config>{config}</config></source></validate>").text
    assert megabytes(daemon, "VmHWM") < 256


def test_user_who_may_write_nothing_cannot_pile_up_replies(cleanup, daemon, admin, monitor):
    admin.change(v4(leaves(server_tag="x" * (20 << 20)))).accepted()
    request = f'<rpc xmlns="{BASE}" message-id="1"><get-config><source><running/></source></get-config></rpc>]]>]]>'
    deaf = []
    while monitor.config().tag != "resource-denied":
        assert len(deaf) < 40
        deaf.append(cleanup(Pipe(daemon, "monitor")))
        deaf[-1].socket.sendall(request.encode() * 3)
    admin.config().accepted()
    for session in deaf:
        session.close()
    wait_for(lambda: monitor.config().tag is None, "the room to be freed")


def test_request_cannot_name_one_entry_without_end(monitor):
    spellings = (subnet4("0" * (number % 50) + "1") for number in range(50_000))
    assert monitor.ask(f"<validate><source><config>{v4(*spellings)}</config></source></validate>").tag == "too-big"


def test_user_who_may_write_nothing_cannot_take_every_subscription_or_connection(cleanup, daemon, admin, monitor):
    request = establish(leaves(stream="NETCONF"))
    numbers = [monitor.ask(request).accepted().find("id") for _ in range(64)]
    assert monitor.ask(request).tag == "resource-denied"
    admin.ask(request).accepted()
    monitor.ask(f'<delete-subscription xmlns="{SUBSCRIBED}"><id>{numbers[0]}</id></delete-subscription>').accepted()
    monitor.ask(request).accepted()
    monitor.ask("<close-session/>")
    monitor.close()

    greeted = [bool(cleanup(Pipe(daemon, "monitor")).hello) for _ in range(66)]
    assert greeted.count(True) == 64
    assert cleanup(Pipe(daemon)).hello
