//! Writes each target's seeds to `corpus/TARGET/`, and its words to the libFuzzer dictionary `corpus/TARGET.dict`.

use std::path::Path;
use std::{fs, io};

use nestor_fuzz_checks::TARGETS;

fn main() -> io::Result<()> {
    for target in TARGETS {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("corpus").join(target.name);
        fs::create_dir_all(&folder)?;
        for (number, seed) in (target.seeds)().iter().enumerate() {
            fs::write(folder.join(format!("seed-{number}")), seed)?;
        }
        let escaped = |word: &[u8]| word.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>();
        let dictionary: String = target.words.iter().map(|word| format!("\"{}\"\n", escaped(word))).collect();
        fs::write(folder.with_extension("dict"), dictionary)?;
    }
    Ok(())
}
