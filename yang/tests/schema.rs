//! The embedded modules compile, and say of themselves what the table says.

#[test]
fn every_embedded_module_is_implemented_at_its_revision() {
    let context = nestor_yang::context().unwrap();
    for module in nestor_yang::MODULES {
        let loaded = context.get_module_implemented(module.name).unwrap();
        assert_eq!(loaded.revision(), Some(module.revision));
    }
}
