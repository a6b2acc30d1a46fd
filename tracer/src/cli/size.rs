//! Sizes such as `64K` and `1G`.

fn bytes(text: &str, least: u64, most: u64, range: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(
        text.find(|character: char| !character.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let unit = match unit.to_ascii_uppercase().as_str() {
        "" | "B" => Some(1),
        "K" | "KB" | "KIB" => Some(1 << 10),
        "M" | "MB" | "MIB" => Some(1 << 20),
        "G" | "GB" | "GIB" => Some(1 << 30),
        _ => None,
    };
    let size = digits
        .parse::<u64>()
        .ok()
        .zip(unit)
        .and_then(|(count, unit)| count.checked_mul(unit));
    size.filter(|size| (least..=most).contains(size))
        .ok_or(format!("expected a whole size {range}, such as 16M"))
}

pub fn buffer(text: &str) -> Result<u32, String> {
    bytes(text, 4 << 10, 1 << 30, "from 4K to 1G").map(|size| size.next_power_of_two() as u32)
}

pub fn budget(text: &str) -> Result<u64, String> {
    bytes(text, 1 << 20, u64::MAX, "of 1M or more")
}
