//! Damaged values give a result or errors, never a panic. Damage to a file's bytes is tested in `fuzz/checks`.

use std::fs;

use fastrand::Rng;
use nestor_dhcp_core::{Config, Diagnostic, Family, V4, V6};
use serde_json::{Value, json};

use crate::read;
use crate::reference::examples;

fn assert_sound_verdict<F: Family>(server: &Value) {
    match Config::<F>::from_json(server) {
        Ok((_, warnings)) => assert!(!warnings.iter().any(Diagnostic::is_error)),
        Err(findings) => assert!(findings.iter().any(Diagnostic::is_error)),
    }
}

fn damage_bytes(rng: &mut Rng, bytes: &mut Vec<u8>) {
    const TELLING: &[u8] = b"{}[]\",:\\/*#<?\n-.09e\0\xff\xc3";
    let at = rng.usize(..=bytes.len());
    let end = bytes.len().min(at + rng.usize(..4));
    match rng.u8(..8) {
        0 => bytes.truncate(at),
        _ => drop(bytes.splice(at..end, rng.choice(TELLING).copied())),
    }
}

fn damage_values(rng: &mut Rng, value: &mut Value) {
    const TEXTS: [&str; 12] =
        ["", "'", "::/0", "0.0.0.0/0", "::/128", "255.255.255.255", "é\0", "1/99", ",,", ".", "\\", "dhcp4"];
    const NUMBERS: [i64; 8] = [-1, 0, 1, 43, 128, 255, 65_535, 4_294_967_295];
    let hit = rng.u8(..25) == 0;
    match value {
        _ if rng.u16(..300) == 0 => *value = rng.choice([json!(null), json!([]), json!({}), json!([[1]])]).unwrap(),
        Value::String(text) if hit && rng.bool() => *text = rng.choice(TEXTS).unwrap().into(),
        Value::String(text) if hit => {
            let mut bytes = text.clone().into_bytes();
            damage_bytes(rng, &mut bytes);
            *text = String::from_utf8_lossy(&bytes).into();
        }
        Value::Number(number) if hit || rng.u8(..8) == 0 => *number = rng.choice(NUMBERS).unwrap().into(),
        Value::Array(list) if hit => list.extend(list.first().cloned()),
        Value::Array(list) => list.iter_mut().for_each(|element| damage_values(rng, element)),
        Value::Object(object) => {
            object.retain(|_, _| rng.u8(..60) != 0);
            object.values_mut().for_each(|member| damage_values(rng, member));
        }
        _ => {}
    }
}

#[test]
fn damaged_values_are_built_or_refused() {
    let mut rng = Rng::with_seed(2);
    for path in examples() {
        let document = read(fs::read(path).unwrap()).unwrap();
        let v4 = document.dhcp4.is_some();
        let original = document.dhcp4.or(document.dhcp6).unwrap();
        for _ in 0..60 {
            let mut server = original.clone();
            damage_values(&mut rng, &mut server);
            if v4 { assert_sound_verdict::<V4>(&server) } else { assert_sound_verdict::<V6>(&server) }
        }
    }
}
