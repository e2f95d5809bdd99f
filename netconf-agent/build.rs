//! Links libyang and libsysrepo.

fn main() {
    nestor_link::configure();
}
