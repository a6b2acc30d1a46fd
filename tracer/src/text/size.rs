//! Sizes such as `64K` and `1G`.

fn bytes(text: &str, least: u64, most: u64, range: &str) -> Result<u64, String> {
    match parse_size::Config::new().with_binary().parse_size(text) {
        Ok(size) if (least..=most).contains(&size) => Ok(size),
        _ => Err(format!("expected a size {range}, such as 16M")),
    }
}

pub fn buffer(text: &str) -> Result<u32, String> {
    bytes(text, 4 << 10, 1 << 30, "from 4K to 1G").map(|size| size.next_power_of_two() as u32)
}

pub fn budget(text: &str) -> Result<u64, String> {
    bytes(text, 1 << 20, u64::MAX, "of 1M or more")
}

#[test]
fn units_are_binary_however_they_are_written() {
    for text in ["16M", "16m", "16MB", "16MiB", "16384K", "16777216"] {
        assert_eq!(budget(text), Ok(16 << 20), "{text}");
    }
    assert!(
        ["", "M", "-1M", "1K", "1X"]
            .iter()
            .all(|text| budget(text).is_err())
    );
}
