//! Takes any bytes through the reader, the model, the rules and the outputs.

use std::io::{self, Cursor};

use crate::{
    analysis::{
        Analysis,
        compare::{Comparison, System},
        story,
    },
    event::Time,
    output::{
        Sink,
        deaths::Deaths,
        lines::{Format, Lines},
        perfetto,
        style::Painter,
        tree::Tree,
    },
    recording::reader::{Item, Label, Reader},
};

/// Returns how many events it read.
pub fn replay(bytes: &[u8]) -> u64 {
    let mut reader = Reader::of_stream(Label::default(), Box::new(Cursor::new(bytes.to_vec())));
    let mut lines = Lines::new(
        io::sink(),
        Format {
            json: false,
            events: true,
        },
        Painter::default(),
        true,
    );
    let mut analysis = Analysis::default();
    let mut timeline = perfetto::Writer::new(io::sink());
    let mut deaths = Deaths {
        out: io::sink(),
        painter: Painter::default(),
        json: false,
        killed_only: false,
        count: 0,
    };
    let mut comparison = Comparison::new(System::Hpux);
    while let Ok(Some(item)) = reader.next() {
        match item {
            Item::Header(header) => _ = timeline.begin(&analysis.begin(&header)),
            Item::Event(event) => {
                comparison.observe(&analysis.model, &event);
                _ = super::feed::event(&mut analysis, &mut lines, &event)
                    .and_then(|()| timeline.event(&analysis, &event))
                    .and_then(|()| deaths.event(&analysis, &event));
            }
        }
    }
    _ = super::feed::pending(&mut analysis, &mut lines);
    comparison.ready(Time(i64::MAX));
    let model = &analysis.model;
    story::check_against(model);
    let tree = Tree::new(model, 0, |_| true);
    let groups = tree.sessions.iter().flat_map(|session| &session.groups);
    let listed: usize = groups.map(|group| group.processes.len()).sum();
    assert_eq!(listed, model.processes().count());
    _ = tree.write(&mut io::sink(), Painter::default());
    analysis.summary.events
}

/// The fuzzer's seeds, and each input on which it has found a fault.
#[test]
fn kept_inputs_cause_no_panic() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let files = ["samples/recordings", "fuzz/found"]
        .into_iter()
        .flat_map(|directory| root.join(directory).read_dir().into_iter().flatten());
    assert!(
        files
            .map(|file| replay(&std::fs::read(file.unwrap().path()).unwrap()))
            .sum::<u64>()
            > 1000
    );
}
