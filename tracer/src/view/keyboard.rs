//! Turns the terminal's bytes into keys, and never waits for the rest of a sequence.

use std::time::{Duration, Instant};

use terminput::Event;

const ESCAPE: u8 = 0x1b;
/// Longer than any key or mouse report.
const LONGEST: usize = 32;
/// A terminal sends a sequence at once. After this long, its start was a key of its own, such as
/// Alt+[.
const STALE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Keyboard {
    unfinished: Vec<u8>,
    last_read: Option<Instant>,
}

impl Keyboard {
    /// The keys and clicks that `bytes` complete. Bytes that make no key are dropped.
    pub fn decode(&mut self, bytes: &[u8], now: Instant) -> Vec<Event> {
        if self
            .last_read
            .replace(now)
            .is_some_and(|last| now - last > STALE)
        {
            self.unfinished.clear();
        }
        let mut keys = Vec::new();
        for (index, &byte) in bytes.iter().enumerate() {
            if self.is_broken_by(byte) {
                self.unfinished.clear();
            }
            self.unfinished.push(byte);
            // Only an escape that nothing follows, or only another control character, is the Esc
            // key.
            if byte == ESCAPE
                && bytes
                    .get(index + 1)
                    .is_some_and(|next| !next.is_ascii_control())
            {
                continue;
            }
            match Event::parse_from(&self.unfinished) {
                Ok(None) => continue,
                Ok(Some(event @ (Event::Key(_) | Event::Mouse(_)))) => keys.push(event),
                Ok(Some(_)) | Err(_) => {}
            }
            self.unfinished.clear();
        }
        keys
    }

    /// Whether `byte` cannot belong to the unfinished sequence. So Ctrl-C works whatever came
    /// before.
    fn is_broken_by(&self, byte: u8) -> bool {
        let Some(&first) = self.unfinished.first() else {
            return false;
        };
        let continues_character = byte & 0xc0 == 0x80;
        byte.is_ascii_control()
            || self.unfinished.len() == LONGEST
            || first != ESCAPE && !continues_character
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};
    use terminput::{KeyCode, KeyEvent, KeyModifiers};

    use super::*;

    fn codes(reads: &[&[u8]], pause: Duration) -> Vec<KeyCode> {
        let mut keyboard = Keyboard::default();
        let mut now = Instant::now();
        let mut keys = Vec::new();
        for bytes in reads {
            keys.extend(keyboard.decode(bytes, now));
            now += pause;
        }
        keys.iter()
            .filter_map(|event| {
                if let Event::Key(key) = event {
                    Some(key.code)
                } else {
                    None
                }
            })
            .collect()
    }

    #[test]
    fn a_key_may_span_two_reads() {
        let reads: [&[u8]; 3] = [b"\x1b[", b"A\xc3", b"\xa9\x1b"];
        assert_eq!(
            codes(&reads, Duration::ZERO),
            [KeyCode::Up, KeyCode::Char('é'), KeyCode::Esc]
        );
    }

    #[test]
    fn an_odd_key_does_not_swallow_the_next() {
        for odd in [&b"\x1b[E"[..], b"\x1b[", b"\x1bO", b"\xe9", b"\x1b[200~"] {
            assert_eq!(
                codes(&[odd, b"q"], STALE * 2),
                [KeyCode::Char('q')],
                "{odd:?}"
            );
        }
        assert_eq!(codes(&[b"\xe9q"], Duration::ZERO), [KeyCode::Char('q')]);
    }

    #[test]
    fn a_mouse_report_is_no_key_even_at_column_0() {
        for report in [
            &b"\x1b[<0;3;4M"[..],
            b"\x1b[<0;0;0M",
            b"\x1b[32;0;0M",
            b"\x1b[M   ",
        ] {
            assert_eq!(codes(&[report], Duration::ZERO), []);
        }
    }

    proptest! {
        #[test]
        fn ctrl_c_works_after_anything(
            noise in vec(select(vec![&b"\x1b["[..], b"\x1b", b"<", b"M", b"0", b"1", b";", b":", b"u", b"~", b" ", b"\xe9"]), 0..60)
        ) {
            let bytes = [noise.concat(), vec![3]].concat();
            let last = Keyboard::default().decode(&bytes, Instant::now()).pop();
            prop_assert_eq!(last, Some(Event::Key(KeyEvent::new(KeyCode::Char('c')).modifiers(KeyModifiers::CTRL))));
        }
    }
}
