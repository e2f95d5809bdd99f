# --with system_sysrepo depends on the system's sysrepo, in place of carrying one.
%bcond_with system_sysrepo

%if %{with system_sysrepo}
%global variant system
%global plugin_dir %{_libdir}/sysrepo/plugins
%else
%global variant bundled
# The runtime meets all needs of the binary and the plugin, and is no library for others.
%global __requires_exclude_from ^%{_prefix}/(bin/nestor|lib/nestor/.*|lib/.*/sysrepo/plugins/.*)$
%endif
%global __provides_exclude_from ^%{_prefix}/(lib/nestor|.*/sysrepo/plugins)/.*$

# tools/stage strips the binary, and the runtime stays as its own packages made it.
%global debug_package %{nil}
%global __os_install_post %{nil}
%global _build_id_links none

Name:           nestor
Version:        0.1.0
Release:        1%{?dist}
Summary:        DHCPv4 and DHCPv6 server managed through NETCONF and YANG
License:        Apache-2.0 AND BSD-3-Clause AND ISC AND MIT%{!?with_system_sysrepo: AND BSD-2-Clause AND LGPL-2.1-or-later AND GPL-3.0-or-later WITH GCC-exception-3.1}
Group:          System/Daemons
Packager:       Nestor maintainers <maintainers@nestor.invalid>
Source0:        %{name}-%{version}.tar.gz

BuildRequires:  cargo
BuildRequires:  gcc
BuildRequires:  patch
BuildRequires:  patchelf
BuildRequires:  rust >= 1.89
Requires(post): systemd
%if %{with system_sysrepo}
BuildRequires:  pkgconfig(sysrepo) >= 5.2.29
Requires:       sysrepo >= 5.2.29
%else
Conflicts:      sysrepo
Conflicts:      sysrepo-tools
%endif

%description
Nestor is one daemon that serves both families. It reads Kea's configuration
and lease files, keeps its configuration in a sysrepo datastore under Kea's
and the IETF's YANG models, and applies each change as a transaction.

A fresh installation serves no interface and admits nobody.

%prep
%setup -q

%build
# tools/stage builds.

%install
%{?plugin_dir:PLUGIN_DIR=%{plugin_dir}} tools/stage %{variant} %{buildroot} %{_prefix} >files
# The package owns each folder that has its name or sysrepo's in its path.
(cd %{buildroot} && find . -type d \( -path '*nestor*' -o -path './usr/lib*/sysrepo*' \) -printf '%%%%dir /%%P\n') >>files
sed -i -E 's,^%{_prefix}/share/(doc|man)/,%%doc &,' files

%post
systemd-sysusers nestor.conf
systemd-tmpfiles --create nestor.conf || :
if [ "$1" = 1 ]; then
    systemctl --no-reload preset nestor.service >/dev/null 2>&1 || :
fi

%preun
if [ "$1" = 0 ]; then
    systemctl --no-reload disable nestor.service >/dev/null 2>&1 || :
    [ ! -d /run/systemd/system ] || systemctl stop nestor.service || :
%if %{with system_sysrepo}
    # Without the plugin, other programs could not read a datastore that still names it.
    nestor detach
%endif
fi

%postun
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    [ "$1" = 0 ] || systemctl try-restart nestor.service || :
fi

%files -f files
%license LICENSE

%changelog
* Fri Dec 18 2026 Nestor maintainers <maintainers@nestor.invalid> - 0.1.0-1
- See README.md for what this version does.
