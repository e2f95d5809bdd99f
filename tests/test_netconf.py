"""The agent's basic operations, as ncclient sees them."""

import pytest
from ncclient.operations import RPCError
from ncclient.transport.errors import AuthenticationError

from harness.daemon import make_key
from harness.models import DIRECT, KEA4, leaves, link4, option, subnet4, v4


def test_hello_lists_both_framings_and_the_models(daemon):
    capabilities = " ".join(daemon.netconf.server_capabilities)
    for wanted in ["base:1.0", "base:1.1", "writable-running", "yang-library"]:
        assert wanted in capabilities
    library = '<yang-library xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"/>'
    modules = daemon.netconf.get(("subtree", library)).data_xml
    assert all(f"<name>{name}</name>" in modules for name in ["kea-dhcp4-server", "kea-dhcp6-server", "nestor-dhcp"])


def test_only_an_authorised_key_of_that_user_logs_in(daemon, tmp_path):
    for options in [{"key_filename": str(make_key(tmp_path / "stranger"))}, {"username": "root"}]:
        with pytest.raises(AuthenticationError):
            daemon.connect(**options)


@pytest.mark.parametrize("operation", ["get", "get_config"])
def test_subtree_filter_selects_one_subnet(daemon, operation):
    daemon.edit(*DIRECT)
    daemon.edit(v4(link4(2, "198.51.100")))
    source = {"source": "running"} if operation == "get_config" else {}
    data = getattr(daemon.netconf, operation)(filter=("subtree", v4(subnet4(2))), **source).data_ele
    assert [subnet.text for subnet in data.iterfind(".//{*}subnet")] == ["198.51.100.0/24"]
    assert [child.tag for child in data] == [f"{{{KEA4}}}config"]


def test_edit_operations_give_their_errors(daemon):
    daemon.edit(*DIRECT)
    for operation, number, tag in [("create", 1, "data-exists"), ("delete", 2, "data-missing")]:
        with pytest.raises(RPCError) as refusal:
            daemon.edit(v4(f'<subnet4 nc:operation="{operation}"><id>{number}</id></subnet4>'))
        assert refusal.value.tag == tag
        assert f"id='{number}']" in refusal.value.path
    with pytest.raises(RPCError) as refusal:
        daemon.edit(v4(subnet4(1, '<offer-lifetime nc:operation="delete"/>')))
    assert (refusal.value.tag, refusal.value.path.rsplit(":")[-1]) == ("data-missing", "offer-lifetime")
    daemon.edit(v4('<subnet4 nc:operation="delete"><id>1</id></subnet4>'))
    assert "subnet4" not in daemon.config()


def test_lock_keeps_out_sessions_and_sysrepocfg_until_it_is_freed(daemon):
    change = v4(leaves(valid_lifetime=50))
    holder = daemon.connect()
    holder.lock("running")
    with pytest.raises(RPCError) as refusal:
        daemon.netconf.lock("running")
    assert refusal.value.tag == "lock-denied"
    assert f">{holder.session_id}<" in refusal.value.info
    with pytest.raises(RPCError):
        daemon.edit(change)
    assert daemon.sysrepocfg_edit(change, check=False).returncode != 0

    holder.unlock("running")
    daemon.edit(change)
    holder.lock("running")
    holder.close_session()
    daemon.netconf.lock("running")


def test_text_stays_text(daemon):
    written = "&lt;/data&gt; ]]&gt;]]&gt; it's ü"
    daemon.edit(v4(option(4, 15, "first.test"), option(4, 67, written), option(4, 66, "last.test")))
    data = daemon.netconf.get_config("running").data_ele
    values = [value.text for value in data.iterfind(".//{*}option-data/{*}data")]
    assert values == ["first.test", "</data> ]]>]]> it's ü", "last.test"]
