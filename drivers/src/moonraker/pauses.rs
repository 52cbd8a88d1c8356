//! Where a job's layer pauses are. Klipper says only that it is paused and how far it has read, so a pause is
//! ours exactly when the reader stands just past one of these lines.

use std::io::{self, BufRead, Read};

/// The layer's number follows.
pub const PAUSE: &str = "PAUSE ; layerloop layer ";
/// Longer lines are read in pieces.
const LONGEST_LINE: u64 = 4096;

#[derive(Debug, Default)]
pub struct Pauses {
    /// The offset just past the pause before each layer, in order.
    ends: Vec<u64>,
    pub job_bytes: u64,
}

impl Pauses {
    pub fn find(mut job: impl BufRead) -> io::Result<Self> {
        let (mut pauses, mut line, mut at_start) = (Self::default(), Vec::new(), true);
        while (&mut job).take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
            pauses.job_bytes += line.len() as u64;
            if let Some(number) = line.trim_ascii().strip_prefix(PAUSE.as_bytes())
                && at_start
                && number == (pauses.ends.len() + 1).to_string().as_bytes()
            {
                pauses.ends.push(pauses.job_bytes);
            }
            at_start = line.ends_with(b"\n");
            line.clear();
        }
        Ok(pauses)
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The layer whose pause was read last, and whether nothing has been read since.
    pub fn at(&self, position: u64) -> (u32, bool) {
        let passed = self.ends.partition_point(|end| *end <= position);
        (passed as u32, self.ends[..passed].last() == Some(&position))
    }
}
