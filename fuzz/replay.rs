//! See "Fuzzing" in docs/testing.md.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    tracer::fuzzing::replay(bytes);
});
