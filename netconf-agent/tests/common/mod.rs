//! A server on real sysrepo with the module `shop`, and OpenSSH as its client.
#![allow(dead_code, clippy::unwrap_used)]

mod client;
#[path = "../../../datastore/tests/common/isolation.rs"]
mod isolation;

use std::process::{Command, Stdio};

pub use client::*;
pub use isolation::*;
use nestor_datastore::{Change, CommitHandler, Connection, Datastore, Refusal, Subscription};
use nestor_netconf_agent::{Server, Settings, read_public_keys};
use nestor_yang::{Module, STANDARD, node_path, search_dirs};
use tokio::runtime::Runtime;
use yang5::data::Data;

const SHOP: Module =
    Module { name: "shop", revision: "2020-01-01", text: include_str!("shop.yang"), features: &["delivery"] };

pub struct Fixture {
    pub connection: Connection,
    pub settings: Settings,
    pub server: Server,
    pub runtime: Runtime,
}

impl Fixture {
    /// `ssh` as `user`, with the key that is authorised for `ann` or with `other`.
    pub fn ssh(&self, user: &str, key: &str) -> Command {
        let mut ssh = Command::new("ssh");
        ssh.args(["-F", "none", "-l", user, "-p", &self.server.local_addr().unwrap().port().to_string()]);
        ssh.args(["-oBatchMode=yes", "-oIdentitiesOnly=yes", "-oIdentityAgent=none", "-oStrictHostKeyChecking=no"]);
        ssh.arg(format!("-oUserKnownHostsFile={}", state_dir().join("known_hosts").display()));
        ssh.arg("-i").arg(state_dir().join(key)).arg("127.0.0.1").stdin(Stdio::null());
        ssh
    }

    /// A client that has read the server's hello, and sent nothing.
    pub fn connect(&self) -> Client {
        Client::new(self.ssh("ann", "ann"))
    }

    /// A NETCONF 1.1 session.
    pub fn client(&self) -> Client {
        let mut client = self.connect();
        client.write(format!("{}]]>]]>", hello("1.1")));
        client
    }
}

pub fn with_server(test: impl FnOnce(Fixture)) {
    in_processes(1, |repository| {
        let connection = Connection::open(repository).unwrap();
        connection.install(&[nestor_yang::MODULES, &[SHOP]].concat(), STANDARD, &search_dirs()).unwrap();
        let _subscriptions = serve_shop(&connection);
        for name in ["ann", "other"] {
            let mut keygen = Command::new("ssh-keygen");
            assert!(
                keygen
                    .args(["-q", "-t", "ed25519", "-N", "", "-f"])
                    .arg(state_dir().join(name))
                    .status()
                    .unwrap()
                    .success()
            );
        }
        let settings = Settings {
            listen: Some(([127, 0, 0, 1], 0).into()),
            host_key: state_dir().join("host_key"),
            authorized: vec![("ann".into(), read_public_keys(&state_dir().join("ann.pub")).unwrap().remove(0))],
            transactions: nestor_netconf_agent::Transactions::open(&connection, state_dir().join("rollback"), |_| {
                Ok(())
            })
            .unwrap(),
        };
        // With one async thread, any blocking on it would show.
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let server = runtime.block_on(Server::start(connection.clone(), settings.clone())).unwrap();
        test(Fixture { connection, settings, server, runtime });
    });
}

struct NoThieves;

impl CommitHandler for NoThieves {
    type Prepared = ();

    fn adopt(&mut self, _: &Change<'_>) {}

    fn prepare(&mut self, change: &Change<'_>) -> Result<(), Refusal> {
        let found = change.get("/shop:shop/owner[.='thief']")?;
        found.reference().map_or(Ok(()), |_| Err(Refusal::new("no <thieves>").at("/shop:shop/owner")))
    }

    fn commit(&mut self, (): ()) {}
}

fn serve_shop(connection: &Connection) -> [Subscription; 4] {
    let commits = connection.subscribe_commits(Datastore::Running, &["shop"], NoThieves);
    let stock = connection.subscribe_state("shop", "/shop:shop/item/stock", |_, tree| {
        let item = tree.traverse().find(|node| node.schema().name() == "item").map(|item| node_path(&item)).unwrap();
        tree.new_path(&format!("{item}/stock"), Some("7"), false)?;
        Ok(())
    });
    let echo = connection.subscribe_rpc("/shop:echo", |call, output| {
        if let Ok(text) = call.input.find_path("text") {
            output.new_path("/shop:echo/text", text.value_canonical().as_deref(), true)?;
            output.new_path("/shop:echo/user", call.originator.user.as_deref(), true)?;
        }
        Ok(())
    });
    let order = connection.subscribe_rpc("/shop:shop/item/order", |call, output| {
        output.new_path(&format!("{}/receipt", node_path(&call.input)), Some("paid"), true)?;
        Ok(())
    });
    [commits, stock, echo, order].map(Result::unwrap)
}
