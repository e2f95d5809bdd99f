//! get, get-config, and the RPCs of modules.

mod common;

use common::*;

const A: &str = "<item><name>a</name><code>1</code><price>5</price></item>";
const B: &str = "<item><name>b'</name><code>2</code><price>6</price></item>";

#[test]
fn subtree_filters_select_what_rfc_6241_says() {
    with_server(|fixture| {
        let mut client = fixture.client();
        let all = format!("<owner>o</owner><net>2001:db8::/64</net><tag>s</tag><tag>t</tag>{A}{B}");
        assert_eq!(client.edit_with("", &format!("<p:motto>m</p:motto>{}", shop(&all))), OK);
        let mut filtered = |filter: &str| {
            client
                .ask(&format!("<get-config><source><running/></source><filter xmlns=''>{filter}</filter></get-config>"))
        };
        for (filter, expected) in [
            ("", all.as_str()),
            ("<net>2001:DB8:0::/64</net>", &all),
            ("<owner/>", "<owner>o</owner>"),
            ("<item><name>a</name></item>", A),
            ("<item><name>b'</name></item>", B),
            ("<item><price>6</price></item><item><name>a</name></item>", &format!("{A}{B}")),
            ("<item><name/></item>", "<item><name>a</name></item><item><name>b'</name></item>"),
            ("<item><name>a</name><price/></item>", "<item><name>a</name><price>5</price></item>"),
            ("<tag>t</tag><owner/>", "<owner>o</owner><tag>t</tag>"),
        ] {
            assert_eq!(filtered(&shop(filter)), data(&shop(expected)), "{filter}");
        }
        for filter in ["", "<absent/>", &shop("<owner>x</owner><tag/>"), "<motto>x</motto><shop/>", &shop("<doors/>")] {
            assert_eq!(filtered(filter), data(""), "{filter}");
        }
        let expected = format!(r#"<motto xmlns="urn:shop">m</motto>{}"#, shop("<owner>o</owner>"));
        assert_eq!(filtered("<motto>m</motto><shop><owner/></shop>"), data(&expected));
        assert_eq!(inside(&client.ask("<get><filter type='regex' select='/*'/></get>"), "error-tag"), "bad-attribute");
    });
}

#[test]
fn get_joins_state_to_configuration() {
    with_server(|fixture| {
        let mut client = fixture.client();
        let items = format!("{A}{B}");
        assert_eq!(client.edit(&items), OK);
        let mut get = |filter| client.ask(&format!("<get><filter>{}</filter></get>", shop(filter)));
        let stocked = items.replace("</item>", "<stock>7</stock></item>");
        assert_eq!(get(""), data(&shop(&stocked)));
        let one = "<item><name>a</name><price>5</price><stock>7</stock></item>";
        assert_eq!(get("<item><price>5</price><stock/></item>"), data(&shop(one)));
        let everything = client.ask("<get/>");
        assert!(everything.contains(&stocked) && everything.contains("<yang-library"), "{everything}");
    });
}

#[test]
fn rpcs_and_actions_reach_their_subscribers() {
    with_server(|fixture| {
        let mut client = fixture.client();
        let echoed = r#"<text xmlns="urn:shop">&lt;</text><user xmlns="urn:shop">ann</user>"#;
        assert_eq!(client.ask("<p:echo><p:text>&lt;</p:text></p:echo>"), echoed);
        assert_eq!(client.ask("<p:echo/>"), OK);
        assert_eq!(client.edit(A), OK);
        let order =
            |name| format!("<y:action>{}</y:action>", shop(&format!("<item><name>{name}</name><order/></item>")));
        assert_eq!(client.ask(&order("a")), r#"<receipt xmlns="urn:shop">paid</receipt>"#);
        for (operation, tag) in [
            (order("z").as_str(), "data-missing"),
            ("<y:action><p:shop/></y:action>", "invalid-value"),
            ("<p:echo><p:user/></p:echo>", "unknown-element"),
            ("<p:unserved/>", "operation-not-supported"),
            ("<p:shop/>", "operation-not-supported"),
            ("<partial-lock/>", "operation-not-supported"),
        ] {
            assert_eq!(inside(&client.ask(operation), "error-tag"), tag, "{operation}");
        }
    });
}
