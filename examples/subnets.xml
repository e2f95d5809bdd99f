<!-- One link, eth0, served in both families. This is what goes inside an edit-config's <config>. -->
<config xmlns="urn:ietf:params:xml:ns:yang:kea-dhcp4-server">
  <interfaces-config>
    <interfaces>eth0</interfaces>
  </interfaces-config>
  <subnet4>
    <!-- Leases and statistics refer to a subnet by its id, so keep it stable. -->
    <id>1</id>
    <subnet>192.0.2.0/24</subnet>
    <valid-lifetime>3600</valid-lifetime>
    <pool>
      <start-address>192.0.2.100</start-address>
      <end-address>192.0.2.199</end-address>
    </pool>
    <option-data>
      <!-- The router. -->
      <code>3</code>
      <space>dhcp4</space>
      <data>192.0.2.1</data>
    </option-data>
  </subnet4>
</config>
<config xmlns="urn:ietf:params:xml:ns:yang:kea-dhcp6-server">
  <interfaces-config>
    <interfaces>eth0</interfaces>
  </interfaces-config>
  <subnet6>
    <id>1</id>
    <subnet>2001:db8:1::/64</subnet>
    <!-- A DHCPv6 client that comes through no relay is placed by its interface. -->
    <interface>eth0</interface>
    <pool>
      <start-address>2001:db8:1::100</start-address>
      <end-address>2001:db8:1::1ff</end-address>
    </pool>
    <!-- Routers that ask for a prefix get a /56 of this. -->
    <pd-pool>
      <prefix>2001:db8:100::/40</prefix>
      <delegated-len>56</delegated-len>
    </pd-pool>
  </subnet6>
</config>
