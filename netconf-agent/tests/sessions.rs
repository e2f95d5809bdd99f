//! Hellos, framing, locks and the ends of sessions.

mod common;

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use common::*;
use nestor_datastore::Datastore;

const LOCK: &str = "<lock><target><running/></target></lock>";
const UNLOCK: &str = "<unlock><target><running/></target></unlock>";

#[test]
fn the_hello_lists_the_modules_and_the_session() {
    with_server(|fixture| {
        let client = fixture.connect();
        for expected in ["urn:shop?module=shop&amp;revision=2020-01-01&amp;features=delivery<", "module-set-id="] {
            assert!(client.hello.contains(expected), "{}", client.hello);
        }
        let sessions = fixture.server.sessions();
        assert_eq!((sessions[0].id.to_string().as_str(), sessions[0].user.as_str()), (client.id(), "ann"));
    });
}

#[test]
fn the_first_rpc_may_come_with_the_hello_in_either_framing() {
    with_server(|fixture| {
        for hello in [hello("1.1") + "]]>]]>", chunked(&hello("1.1"))] {
            let mut client = fixture.connect();
            client.write(hello + &chunked(&rpc("<p:echo/>")));
            assert_eq!(inside(&client.read(), "rpc-reply"), OK);
        }
    });
}

#[test]
fn a_piped_1_0_script_with_stray_newlines_is_answered_to_the_end() {
    with_server(|fixture| {
        let mut client = fixture.connect();
        for message in [hello("1.0"), rpc(LOCK), rpc(UNLOCK)] {
            client.write(format!("\n<?xml version=\"1.0\" encoding=\"utf-8\"?>\n{message}\n]]>]]>\n"));
        }
        drop(client.ssh.stdin.take());
        (0..2).for_each(|_| assert_eq!(inside(&client.read_delimited(), "rpc-reply"), OK));
        assert!(client.ends_well());
    });
}

#[test]
fn bad_xml_is_answered_and_the_session_goes_on() {
    with_server(|fixture| {
        let mut client = fixture.client();
        client.write(chunked(&format!("<!DOCTYPE rpc>{}", rpc("<get/>"))));
        assert_eq!(inside(&client.read(), "error-tag"), "malformed-message");
        assert_eq!(inside(&client.ask(&"<a>".repeat(200)), "error-tag"), "too-big");
        assert_eq!(client.ask("<p:echo/>"), OK);
    });
}

#[test]
fn bad_framing_an_oversized_message_or_a_bad_hello_ends_the_session() {
    with_server(|fixture| {
        for (bytes, expected) in [("\n#x\n", "malformed-message"), ("\n#268435457\n", "limit of 256 MiB")] {
            let mut client = fixture.client();
            client.write(bytes);
            assert!(client.read().contains(expected));
            assert!(!client.ends_well());
        }
        let mut client = fixture.connect();
        client.write(rpc("<get/>") + "]]>]]>");
        assert!(!client.ends_well());
    });
}

#[test]
fn a_lock_keeps_others_out_and_names_its_holder() {
    with_server(|fixture| {
        let (mut holder, mut other) = (fixture.client(), fixture.client());
        assert_eq!(holder.ask(LOCK), OK);
        for denied in [other.ask(LOCK), holder.ask(LOCK)] {
            assert_eq!((inside(&denied, "error-tag"), inside(&denied, "session-id")), ("lock-denied", holder.id()));
        }
        assert_eq!(inside(&other.edit("<owner>a</owner>"), "error-tag"), "in-use");
        assert_eq!(inside(&other.ask(UNLOCK), "error-tag"), "operation-failed");
        assert_eq!(holder.edit("<owner>b</owner>"), OK);
        assert_eq!(holder.ask(UNLOCK), OK);
        assert_eq!(inside(&holder.ask(UNLOCK), "error-tag"), "operation-failed");

        let mut program = fixture.connection.session(Datastore::Running).unwrap();
        program.lock(Some("shop")).unwrap();
        assert_eq!(inside(&other.ask(LOCK), "session-id"), "0");
    });
}

#[test]
fn a_lock_is_freed_when_its_session_is_closed_killed_or_dropped() {
    with_server(|fixture| {
        let [mut closed, mut killed, mut dropped, mut last] = [(); 4].map(|()| fixture.client());
        assert_eq!(closed.ask(LOCK), OK);
        assert_eq!(closed.ask("<close-session/>"), OK);
        assert_eq!(killed.ask(LOCK), OK);
        assert!(closed.ends_well());

        let kill = |id: &str| format!("<kill-session><session-id>{id}</session-id></kill-session>");
        assert_eq!(inside(&dropped.ask(&kill(dropped.id())), "error-tag"), "invalid-value");
        assert_eq!(dropped.ask(&kill(killed.id())), OK);
        assert_eq!(dropped.ask(LOCK), OK);
        assert!(!killed.ends_well());

        drop(dropped);
        while fixture.server.sessions().len() > 1 {
            thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(last.ask(LOCK), OK);
    });
}

#[test]
fn a_slow_operation_holds_up_no_other_session() {
    with_server(|fixture| {
        let ((enter, entered), (resume, resumed)) = (mpsc::channel(), mpsc::channel());
        let _slow = fixture.connection.subscribe_rpc("/shop:unserved", move |_, _| {
            enter.send(()).unwrap();
            resumed.recv().map_err(|_| nestor_datastore::Refusal::new("not resumed"))
        });
        let mut waiting = fixture.client();
        waiting.write(chunked(&rpc("<p:unserved/>")));
        entered.recv().unwrap();
        assert_eq!(fixture.client().edit("<owner>a</owner>"), OK);
        resume.send(()).unwrap();
        assert_eq!(inside(&waiting.read(), "rpc-reply"), OK);
    });
}

#[test]
fn a_20_mb_reply_reaches_a_client_that_pipelines_before_it_reads() {
    with_server(|fixture| {
        let mut slow = fixture.client();
        let text = "é".repeat(10_000_000);
        slow.write(chunked(&rpc(&format!("<p:echo><p:text>{text}</p:text></p:echo>"))));
        // Far more than SSH's window and every buffer on the way hold.
        let padded = chunked(&rpc(&format!("<p:echo/>{}", " ".repeat(100_000))));
        (0..100).for_each(|_| slow.write(&padded));
        assert_eq!(fixture.client().edit("<owner>a</owner>"), OK);
        assert!(inside(&slow.read(), "text") == text);
        (0..100).for_each(|_| assert_eq!(inside(&slow.read(), "rpc-reply"), OK));
    });
}
