-- The tables of a database that Kea has never had. Their columns are named as Kea's, so that the same scripts fit.

CREATE TABLE lease4 (
    address bigint PRIMARY KEY, hwaddr $bytes, client_id $bytes, valid_lifetime bigint, expire $time, subnet_id bigint,
    fqdn_fwd boolean, fqdn_rev boolean, hostname varchar(255), state bigint DEFAULT 0, user_context text,
    relay_id $bytes, remote_id $bytes, pool_id bigint NOT NULL DEFAULT 0
) $engine;
CREATE INDEX lease4_of_hardware ON lease4 (hwaddr);
CREATE INDEX lease4_of_client ON lease4 (client_id);

CREATE TABLE lease6 (
    address $address6 PRIMARY KEY, duid $bytes, valid_lifetime bigint, expire $time, subnet_id bigint,
    pref_lifetime bigint, lease_type smallint, iaid $iaid, prefix_len smallint, fqdn_fwd boolean, fqdn_rev boolean,
    hostname varchar(255), state bigint DEFAULT 0, hwaddr $bytes, hwtype integer, hwaddr_source integer,
    user_context text, pool_id bigint NOT NULL DEFAULT 0
) $engine;
CREATE INDEX lease6_of_client ON lease6 (duid);

CREATE TABLE hosts (
    host_id $serial PRIMARY KEY, dhcp_identifier $bytes NOT NULL, dhcp_identifier_type smallint NOT NULL,
    dhcp4_subnet_id bigint, dhcp6_subnet_id bigint, ipv4_address bigint, hostname varchar(255),
    dhcp4_client_classes varchar(255), dhcp6_client_classes varchar(255), dhcp4_next_server bigint,
    dhcp4_server_hostname varchar(64), dhcp4_boot_file_name varchar(128), user_context text, auth_key varchar(32),
    UNIQUE (dhcp_identifier, dhcp_identifier_type, dhcp4_subnet_id),
    UNIQUE (dhcp_identifier, dhcp_identifier_type, dhcp6_subnet_id)
) $engine;
CREATE INDEX hosts_of_address ON hosts (ipv4_address);

CREATE TABLE ipv6_reservations (
    reservation_id $serial PRIMARY KEY, address $address6 NOT NULL, prefix_len smallint NOT NULL DEFAULT 128,
    type smallint NOT NULL DEFAULT 0, dhcp6_iaid $iaid, host_id integer NOT NULL, excluded_prefix $address6,
    excluded_prefix_len smallint NOT NULL DEFAULT 0,
    FOREIGN KEY (host_id) REFERENCES hosts (host_id) ON DELETE CASCADE
) $engine;
CREATE INDEX ipv6_reservations_of_host ON ipv6_reservations (host_id);
CREATE INDEX ipv6_reservations_of_address ON ipv6_reservations (address);

CREATE TABLE dhcp4_options (
    option_id $serial PRIMARY KEY, code integer NOT NULL, value $blob, formatted_value text, space varchar(128),
    persistent boolean NOT NULL DEFAULT false, dhcp_client_class varchar(128), dhcp4_subnet_id bigint, host_id integer,
    scope_id smallint NOT NULL, user_context text, shared_network_name varchar(128), pool_id bigint,
    modification_ts $time NOT NULL DEFAULT CURRENT_TIMESTAMP, cancelled boolean NOT NULL DEFAULT false,
    client_classes text,
    FOREIGN KEY (host_id) REFERENCES hosts (host_id) ON DELETE CASCADE
) $engine;
CREATE INDEX dhcp4_options_of_host ON dhcp4_options (host_id);

CREATE TABLE dhcp6_options (
    option_id $serial PRIMARY KEY, code integer NOT NULL, value $blob, formatted_value text, space varchar(128),
    persistent boolean NOT NULL DEFAULT false, dhcp_client_class varchar(128), dhcp6_subnet_id bigint, host_id integer,
    scope_id smallint NOT NULL, user_context text, shared_network_name varchar(128), pool_id bigint, pd_pool_id bigint,
    modification_ts $time NOT NULL DEFAULT CURRENT_TIMESTAMP, cancelled boolean NOT NULL DEFAULT false,
    client_classes text,
    FOREIGN KEY (host_id) REFERENCES hosts (host_id) ON DELETE CASCADE
) $engine;
CREATE INDEX dhcp6_options_of_host ON dhcp6_options (host_id);

CREATE TABLE logs (timestamp $time DEFAULT CURRENT_TIMESTAMP, address varchar(43), log text NOT NULL) $engine;
CREATE INDEX logs_of_address ON logs (address);

CREATE TABLE nestor_schema (version integer NOT NULL) $engine;
