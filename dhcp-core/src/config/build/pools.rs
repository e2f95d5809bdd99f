//! `pools` and `pd-pools`.

use super::{Builder, address, exact_prefix};
use crate::config::{Pool, PoolExtras};
use crate::family::{Address, Family};
use crate::grammar::Node;
use crate::types::{AddressRange, Prefix, SubnetId};

/// What a pool hands out: its range, the length of each lease, and the prefix to exclude.
type Extent<A> = (AddressRange<A>, u8, Option<Prefix<A>>);

impl<'a, F: Family> Builder<'a, F> {
    pub(super) fn address_pools(
        &mut self,
        subnet: &Node<'a>,
        prefix: Option<Prefix<F::Addr>>,
        id: SubnetId,
    ) -> Box<[Pool<F>]> {
        self.pools(subnet, "pools", |pool| {
            let node = pool.get("pool")?;
            let text = node.as_text()?;
            let range: AddressRange<F::Addr> =
                if text.contains('/') { exact_prefix(&node, text)?.range() } else { node.accept(text.parse())? };
            if let Some(prefix) = prefix
                && !(prefix.contains(range.first()) && prefix.contains(range.last()))
            {
                return node.refuse(format!("pool {range} is outside subnet {prefix} (id {id})"));
            }
            Some((range, F::Addr::BITS, None))
        })
    }

    pub(super) fn prefix_pools(&mut self, subnet: &Node<'a>) -> Box<[Pool<F>]> {
        self.pools(subnet, "pd-pools", delegation)
    }

    fn pools(
        &mut self,
        subnet: &Node<'a>,
        key: &'a str,
        extent: impl Fn(&Node<'a>) -> Option<Extent<F::Addr>>,
    ) -> Box<[Pool<F>]> {
        let mut pools = Vec::new();
        for node in subnet.list(key) {
            let (guard, additional_classes) = (self.guard(&node), self.additional_classes(&node));
            let (options, id) = (self.options(&node), node.integer("pool-id").unwrap_or(0));
            let (naming, extras) = (self.own_naming(&node), PoolExtras::read(&node));
            if let Some((range, delegated_length, excluded)) = extent(&node) {
                pools.push((
                    Pool { range, delegated_length, excluded, id, guard, additional_classes, options, naming, extras },
                    node,
                ));
            }
        }
        pools.sort_by_key(|(pool, _)| pool.range.first());
        let mut furthest: Option<AddressRange<F::Addr>> = None;
        for (Pool { range, .. }, node) in &pools {
            if let Some(earlier) = furthest.filter(|earlier| earlier.last() >= range.first()) {
                node.error(format!("pool {range} overlaps pool {earlier}"));
            }
            furthest = furthest.filter(|earlier| earlier.last() > range.last()).or(Some(*range));
        }
        pools.into_iter().map(|(pool, _)| pool).collect()
    }
}

fn delegation<A: Address>(pool: &Node<'_>) -> Option<Extent<A>> {
    let node = pool.get("prefix")?;
    let first: A = address(&node)?;
    let prefix: Prefix<A> = exact_prefix(&node, &format!("{first}/{}", pool.integer::<u8>("prefix-len")?))?;
    let delegated = pool.integer::<u8>("delegated-len").filter(|&length| length <= A::BITS)?;
    if delegated < prefix.length() {
        let message = format!("delegated-len ({delegated}) is below prefix-len ({})", prefix.length());
        return pool.section("delegated-len").refuse(message);
    }
    let excluded = match pool.filled("excluded-prefix") {
        Some(node) => Some(address::<A>(&node)?).filter(|&address| address != A::UNSPECIFIED),
        None => None,
    };
    let excluded = match (excluded, pool.integer::<u8>("excluded-prefix-len").filter(|&length| length != 0)) {
        (None, None) => None,
        (Some(address), Some(length)) if length > delegated => Prefix::new(address, length),
        (Some(_), Some(length)) => {
            let message = format!("excluded-prefix-len ({length}) must be above delegated-len ({delegated})");
            return pool.section("excluded-prefix-len").refuse(message);
        }
        _ => return pool.refuse("\"excluded-prefix\" and \"excluded-prefix-len\" go together; give both"),
    };
    Some((prefix.range(), delegated, excluded))
}
