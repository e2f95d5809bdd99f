//! edit-config, copy-config and delete-config.

mod common;

use common::*;

const MOTTO: &str = r#"<motto xmlns="urn:shop">m</motto>"#;

#[test]
fn every_operation_attribute_works_with_or_without_its_namespace() {
    with_server(|fixture| {
        let mut client = fixture.client();
        for operation in ["nc:operation", "operation"] {
            for (edit, expected) in [
                (
                    "<item OP='create'><price>1</price><name>a</name></item>",
                    "<item><name>a</name><price>1</price></item>",
                ),
                ("<item OP='replace'><name>a</name><code>2</code></item>", "<item><name>a</name><code>2</code></item>"),
                ("<item><name>a</name><code OP='delete'/></item>", "<item><name>a</name></item>"),
                ("<item OP='merge'><name>a</name><code>3</code></item>", "<item><name>a</name><code>3</code></item>"),
                ("<item OP='delete'><name>a</name></item><owner>o</owner>", "<owner>o</owner>"),
                ("<item OP='remove'><name>a</name></item><doors OP='remove'/>", "<owner>o</owner>"),
            ] {
                assert_eq!(client.edit(&edit.replace("OP", operation)), OK, "{edit}");
                assert_eq!(client.config("running"), data(&shop(expected)), "{edit}");
            }
            assert_eq!(client.edit_with("", &format!("<p:shop {operation}='delete'/>")), OK);
            assert_eq!(client.config("running"), data(""));
        }
    });
}

#[test]
fn the_default_operation_none_only_locates_and_replace_replaces_everything() {
    with_server(|fixture| {
        let mut client = fixture.client();
        let default = |operation| format!("<default-operation>{operation}</default-operation>");
        assert_eq!(client.edit_with("", &format!("{MOTTO}{}", shop("<owner>a</owner>"))), OK);
        assert_eq!(client.edit_with(&default("none"), &shop("<owner>b</owner><tag operation='create'>t</tag>")), OK);
        assert_eq!(client.config("running"), data(&format!("{MOTTO}{}", shop("<owner>a</owner><tag>t</tag>"))));
        let absent = client.edit_with(&default("none"), &shop("<item><name>a</name></item>"));
        assert_eq!(inside(&absent, "error-tag"), "data-missing");

        assert_eq!(client.edit_with(&default("replace"), &shop("<doors>2</doors><tag>t</tag>")), OK);
        assert_eq!(client.config("running"), data(&shop("<doors>2</doors><tag>t</tag>")));
        assert_eq!(client.edit_with("", "<p:year>1999</p:year>"), OK);
        assert_eq!(client.edit_with(&default("replace"), &format!("{MOTTO}<p:year operation='delete'/>")), OK);
        assert_eq!(client.config("running"), data(MOTTO));
        assert_eq!(client.edit_with(&default("replace"), ""), OK);
        assert_eq!(client.config("running"), data(""));
    });
}

#[test]
fn insert_places_entries_and_prefixes_from_the_rpc_resolve_in_values() {
    with_server(|fixture| {
        let mut client = fixture.client();
        for edit in [
            "<tag>c</tag><item><name>b</name></item>",
            "<tag y:insert='first'>a</tag>",
            "<tag y:insert='after' y:value='a'>b</tag>",
            r#"<item y:insert="before" y:key="[p:name='b']"><name>a</name><kind>p:fruit</kind></item>"#,
        ] {
            assert_eq!(client.edit(edit), OK, "{edit}");
        }
        let config = client.config("running");
        assert!(config.contains("<tag>a</tag><tag>b</tag><tag>c</tag><item><name>a</name><kind"), "{config}");
        assert!(inside(&config, "kind").ends_with("fruit"));
    });
}

#[test]
fn config_needs_no_namespace_and_text_stays_text() {
    with_server(|fixture| {
        let mut client = fixture.client();
        let config = shop("<owner> é&lt;&amp;]]&gt;]]&gt;<![CDATA['\"]]>%s </owner>");
        let edit = format!("<edit-config><target><running/></target><config xmlns=''>{config}</config></edit-config>");
        assert_eq!(client.ask(&edit), OK);
        assert_eq!(inside(&client.config("running"), "owner"), " é&lt;&amp;]]&gt;]]&gt;'\"%s ");
    });
}

#[test]
fn a_bad_edit_gets_its_tag_and_path_and_changes_nothing() {
    with_server(|fixture| {
        let mut client = fixture.client();
        assert_eq!(client.edit("<item><name>a</name><code>1</code></item>"), OK);
        let before = client.config("running");
        let mut wrong = Vec::new();
        for (edit, tag, path, detail) in [
            ("<owner>thief</owner>", "operation-failed", "/owner", "no &lt;thieves&gt;"),
            ("<item><name>b</name><price>x</price></item>", "invalid-value", "/item[name='b']/price", ""),
            ("<doors operation='remove'/><floors>x</floors>", "invalid-value", "/floors", ""),
            ("<item><name>b</name><size/></item>", "unknown-element", "/item[name='b']", "<bad-element>size<"),
            ("<item><name>a</name><stock>1</stock></item>", "unknown-element", "/item[name='a']", "not configuration"),
            ("<owner xmlns='urn:x'/>", "unknown-namespace", "", "<bad-namespace>urn:x<"),
            ("<item><price>1</price></item>", "missing-element", "/item", "<bad-element>name<"),
            ("<lease/>", "missing-element", "/lease", "<bad-element>rent<"),
            ("<owner operation='erase'/>", "bad-attribute", "/owner", "<bad-attribute>operation<"),
            ("<owner p:operation='delete'/>", "unknown-attribute", "/owner", ""),
            ("<day y:insert='first'>a</day>", "unknown-attribute", "/day", ""),
            ("<tag y:insert='after'>a</tag>", "missing-attribute", "/tag", "<bad-attribute>value<"),
            ("<tag y:insert='after' y:value='z'>a</tag>", "bad-attribute", "*", "missing-instance"),
            ("<item operation='create'><name>a</name></item>", "data-exists", "*", ""),
            ("<item operation='delete'><name>b</name></item>", "data-missing", "*", ""),
            ("<doors operation='delete'/>", "data-missing", "*", ""),
            ("<floors>13</floors>", "operation-failed", "/floors", "must-violation"),
            ("<doors>0</doors>", "operation-failed", "/doors", "Nobody could come in."),
            ("<favourite>z</favourite>", "data-missing", "/favourite", "instance-required"),
            ("<item><name>b</name><code>1</code></item>", "operation-failed", "/item[name='b']", "data-not-unique"),
            ("<day>a</day><day>b</day><day>c</day>", "operation-failed", "/day[.='c']", "too-many-elements"),
            ("<cash/><card>c</card>", "bad-element", "*", ""),
        ] {
            let reply = client.edit(&format!("<net>::/0</net>{edit}"));
            let path = format!("/shop{path}").replace('/', "/shop:").replace("[name", "[shop:name");
            let declared =
                path.ends_with('*') || reply.contains(&format!(r#"<error-path xmlns:shop="urn:shop">{path}<"#));
            if !(reply.contains(&format!("<error-tag>{tag}<")) && declared && reply.contains(detail)) {
                wrong.push(format!("{edit}: {reply}"));
            }
            assert_eq!(client.config("running"), before, "{edit}");
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    });
}

#[test]
fn options_that_would_not_be_honoured_are_refused() {
    with_server(|fixture| {
        let mut client = fixture.client();
        for (option, tag) in [
            ("<test-option>maybe</test-option>", "invalid-value"),
            ("<error-option>ignore-error</error-option>", "invalid-value"),
            ("<default-operation>delete</default-operation>", "invalid-value"),
            ("<target><running/></target>", "unknown-element"),
            ("<url>x</url>", "unknown-element"),
        ] {
            assert_eq!(inside(&client.edit_with(option, MOTTO), "error-tag"), tag);
        }
        assert_eq!(inside(&client.config("operational"), "error-tag"), "invalid-value");
        assert_eq!(client.config("running"), data(""));
    });
}

#[test]
fn copy_config_saves_and_restores() {
    with_server(|fixture| {
        let mut client = fixture.client();
        let copy =
            |from: &str, to| format!("<copy-config><target><{to}/></target><source>{from}</source></copy-config>");
        assert_eq!(client.edit("<owner>a</owner>"), OK);
        assert_eq!(client.ask(&copy("<running/>", "startup")), OK);
        assert_eq!(client.ask(&copy(&format!("<config>{MOTTO}</config>"), "running")), OK);
        assert_eq!(client.config("running"), data(MOTTO));
        assert_eq!(client.ask(&copy("<startup/>", "running")), OK);
        assert_eq!(client.config("running"), data(&shop("<owner>a</owner>")));
        assert_eq!(inside(&client.ask(&copy("<running/>", "running")), "error-tag"), "invalid-value");

        let delete = |target| format!("<delete-config><target><{target}/></target></delete-config>");
        assert_eq!(inside(&client.ask(&delete("running")), "error-tag"), "invalid-value");
        assert_eq!(client.ask(&delete("startup")), OK);
        assert_eq!(client.config("startup"), data(""));
    });
}
