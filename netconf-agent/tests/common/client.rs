//! NETCONF by hand, through `ssh -s`. Its framing is its own, so that it checks the server's.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

pub const BASE: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";
pub const OK: &str = "<ok/>";

pub fn hello(version: &str) -> String {
    let capability = format!("<capability>urn:ietf:params:netconf:base:{version}</capability>");
    format!(r#"<hello xmlns="{BASE}"><capabilities>{capability}</capabilities></hello>"#)
}

pub fn rpc(operation: &str) -> String {
    let prefixes = format!(r#"xmlns:nc="{BASE}" xmlns:y="urn:ietf:params:xml:ns:yang:1" xmlns:p="urn:shop""#);
    format!(r#"<rpc xmlns="{BASE}" {prefixes} message-id="1">{operation}</rpc>"#)
}

pub fn chunked(message: &str) -> String {
    format!("\n#{}\n{message}\n##\n", message.len())
}

pub fn shop(content: &str) -> String {
    format!(r#"<shop xmlns="urn:shop">{content}</shop>"#)
}

pub fn data(content: &str) -> String {
    format!("<data>{content}</data>")
}

/// The content of the first element of that name.
#[track_caller]
pub fn inside<'a>(xml: &'a str, name: &str) -> &'a str {
    let content = || xml.split_once(&format!("<{name}"))?.1.split_once('>')?.1.split(&format!("</{name}>")).next();
    content().unwrap_or_else(|| panic!("no <{name}> in {xml}"))
}

pub struct Client {
    pub hello: String,
    pub ssh: Child,
    output: BufReader<ChildStdout>,
}

impl Client {
    pub fn new(mut ssh: Command) -> Self {
        let mut ssh = ssh.args(["-s", "netconf"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut client = Self { hello: String::new(), output: BufReader::new(ssh.stdout.take().unwrap()), ssh };
        client.hello = client.read_delimited();
        client
    }

    pub fn id(&self) -> &str {
        inside(&self.hello, "session-id")
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.ssh.stdin.as_mut().unwrap().write_all(bytes.as_ref()).unwrap();
    }

    pub fn read_delimited(&mut self) -> String {
        let mut message = Vec::new();
        while !message.ends_with(b"]]>]]>") {
            assert_ne!(self.output.read_until(b'>', &mut message).unwrap(), 0, "the session has ended");
        }
        String::from_utf8(message).unwrap()
    }

    pub fn read(&mut self) -> String {
        let mut message = Vec::new();
        loop {
            let mut header = String::new();
            (0..2).for_each(|_| assert_ne!(self.output.read_line(&mut header).unwrap(), 0, "the session has ended"));
            if header == "\n##\n" {
                return String::from_utf8(message).unwrap();
            }
            let size = header.strip_prefix("\n#").unwrap().trim_end().parse().unwrap();
            self.output.by_ref().take(size).read_to_end(&mut message).unwrap();
        }
    }

    /// Waits for the server to end the session with nothing more to say, and tells whether it ended well.
    pub fn ends_well(&mut self) -> bool {
        assert_eq!(self.output.fill_buf().unwrap(), b"");
        self.ssh.wait().unwrap().success()
    }

    /// The content of the reply to `operation`.
    pub fn ask(&mut self, operation: &str) -> String {
        self.write(chunked(&rpc(operation)));
        inside(&self.read(), "rpc-reply").to_owned()
    }

    pub fn edit_with(&mut self, options: &str, config: &str) -> String {
        self.ask(&format!("<edit-config><target><running/></target>{options}<config>{config}</config></edit-config>"))
    }

    pub fn edit(&mut self, content: &str) -> String {
        self.edit_with("", &shop(content))
    }

    /// All of the test module's configuration. The datastore also has NACM's.
    pub fn config(&mut self, datastore: &str) -> String {
        self.ask(&format!(
            "<get-config><source><{datastore}/></source><filter type='xpath' select='/shop:*'/></get-config>"
        ))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.ssh.kill();
        let _ = self.ssh.wait();
    }
}
