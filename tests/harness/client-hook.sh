#!/bin/sh
# The script of udhcpc and dhclient. It sets the leased address, so that renewals can be unicast, and records the
# event. It takes the place of their own scripts, which would write to the machine's /etc.
# shellcheck disable=SC2154 # the clients set these variables
set -eu
export event="${1:-$reason}"
case "$event" in
bound) ip address replace "$ip/$mask" dev "$interface" ;;
BOUND | REBOOT) ip address replace "$new_ip_address/$new_subnet_mask" dev "$interface" ;;
esac
gateway=${router:-${new_routers:-}}
[ -z "$gateway" ] || ip route replace default via "$gateway"
{ env && echo END; } >>"$EVENTS"
