#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    (nestor_fuzz_checks::DHCP4.check)(input);
});
