//! `libdhcp_bootp.so`: a message with no type is a request for a lease that never ends (RFC 1534).

use nestor_dhcp_core::config::ClassId;
use nestor_dhcp_core::hook::{Context, Hook, Opener, Reads, Setup, Step};
use nestor_dhcp_core::{Lease, Lifetime, V4};

use crate::support::wire::v4;

const CLASS: &str = "BOOTP";
const BOOT_REQUEST: u8 = 1;

struct Bootp(ClassId);

pub fn read(setup: &mut Setup<'_, V4>) -> Option<Opener<V4>> {
    setup.reads_only(Reads::SETTINGS);
    setup.parameters.only(&[]);
    let class = setup.class(CLASS);
    setup.ready(Bootp(class))
}

impl Hook<V4> for Bootp {
    fn receive(&self, context: &mut Context<'_, V4>) -> Step<V4> {
        if context.query.option(v4::MESSAGE_TYPE).is_none()
            && context.query.datagram.payload.starts_with(&[BOOT_REQUEST])
        {
            context.asks().kind = Some(v4::REQUEST);
            context.join(CLASS);
        }
        Step::Continue
    }

    fn lease(&self, context: &mut Context<'_, V4>, _: Option<&Lease<V4>>, lease: &mut Lease<V4>) -> bool {
        if context.is_member(self.0) {
            lease.valid_lifetime = Lifetime::INFINITE;
        }
        true
    }

    fn reply(&self, context: &mut Context<'_, V4>) {
        if let Some(mut reply) = context.is_member(self.0).then(|| context.reply()).flatten() {
            // These are the options that only DHCP has.
            reply.message.options.retain(|option| !matches!(option.0, 50..=59 | v4::CLIENT_ID));
            context.replace_reply(&reply);
        }
    }

    fn is_pure(&self) -> bool {
        true
    }
}
