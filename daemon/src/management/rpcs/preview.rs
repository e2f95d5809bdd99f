//! `preview-candidate`

use std::ops::Bound;

use nestor_datastore::{Datastore, Refusal};
use nestor_dhcp_core::config::{Hosts, Subnet};
use nestor_dhcp_core::{Config, Family, Lease, LeaseKind, Timestamp};
use nestor_translator::NodeError;
use nestor_yang::{new_output_entry, node_path};
use yang5::data::{DataDiffFlags, DataDiffOp, DataTree};

use super::Call;
use crate::management::describe::{put, some};
use crate::management::servers::Half;
use crate::management::{store, vet};
use crate::service::Identified;

pub fn run(Call { connection, servers, request, mut reply }: Call<'_, '_>) -> Result<(), Refusal> {
    let [running, candidate] =
        [Datastore::Running, Datastore::Candidate].map(|it| store::read(connection, request.schema, it));
    let (running, candidate) = (running?, candidate?);
    connection.session(Datastore::Candidate)?.validate()?;
    let stranded = vet::both(stranded(&servers.v4, &candidate), stranded(&servers.v6, &candidate));
    let (v4, v6) = stranded.map_err(|errors| vet::refusal(&errors))?;
    let diff = running.diff(&candidate, DataDiffFlags::empty())?;
    let mut listed: Option<String> = None;
    for (operation, node) in diff.iter() {
        let path = node_path(&node);
        // Within a new entry, libyang marks the entries of ordered lists again.
        if listed.as_ref().is_some_and(|above| path.starts_with(above)) {
            continue;
        }
        let name = match operation {
            DataDiffOp::Create => "create",
            DataDiffOp::Delete => "delete",
            DataDiffOp::Replace => "replace",
        };
        put(
            &mut new_output_entry(&mut reply, "change", &[&path])?,
            &[("operation", some(name)), ("value", node.value_canonical())],
        )?;
        listed = (operation != DataDiffOp::Replace).then(|| path + "/");
    }
    put(&mut reply, &[("stranded-leases", some(v4 + v6))])
}

fn stranded<F: Identified>(half: &Half<F>, candidate: &DataTree<'_>) -> Result<usize, Vec<NodeError>> {
    let (next, _) = vet::Translated::new(candidate, half.server)?.config::<F>()?;
    let (present, now) = (half.service.snapshot(), Timestamp::now());
    let live = half.service.server().walk(Bound::Unbounded).filter(|it| it.is_held(now));
    Ok(live.filter(|lease| has_place(present.config(), lease) && !has_place(&next, lease)).count())
}

/// Whether the lease is in a pool, or reserved.
fn has_place<F: Family>(config: &Config<F>, lease: &Lease<F>) -> bool {
    let address = lease.address;
    if lease.kind != LeaseKind::Prefix {
        let reserves = |hosts: &Hosts<F>| hosts.by_address(address).next().is_some();
        let mut subnets = config.subnets.by_address(address);
        return subnets.any(|it| it.pool_of(address).is_some() || reserves(&it.hosts) || reserves(&config.hosts));
    }
    let reserves = |hosts: &Hosts<F>| hosts.by_prefix(address).next().is_some();
    let delegates = |subnet: &Subnet<F>| {
        subnet.pd_pool_of(address).is_some_and(|pool| pool.delegated_length == lease.prefix_length)
            || reserves(&subnet.hosts)
    };
    reserves(&config.hosts)
        || config.subnets.by_id(lease.subnet).into_iter().chain(config.subnets.iter()).any(delegates)
}
