# Pushes subnets.xml to every host in the inventory. A second run reports no change.
- hosts: all
  connection: ansible.netcommon.netconf
  gather_facts: false
  tasks:
    - name: Configure the subnets
      ansible.netcommon.netconf_config:
        content: |
          <config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
          {{ lookup('file', 'subnets.xml') }}
          </config>
