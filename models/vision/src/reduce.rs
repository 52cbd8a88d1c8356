//! A small copy of a frame, for showing.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reduced {
    pub width: usize,
    pub height: usize,
    pub counts: Vec<u16>,
}

impl Reduced {
    /// In whole degrees.
    pub fn celsius(&self, kelvin_per_count: f64) -> Vec<i16> {
        let scale = kelvin_per_count as f32;
        // Rounds while the value is still positive, which needs no call to the maths library.
        self.counts
            .iter()
            .map(|&count| (f32::from(count) * scale + 0.35) as i16)
            .map(|kelvin| kelvin.saturating_sub(273))
            .collect()
    }
}

/// Shrinks a frame by a whole factor until it fits `most`, width by height. Each block gives its maximum,
/// since a mean would fade a bead that is thinner than a block.
pub fn reduce(counts: &[u16], width: usize, most: [usize; 2]) -> Reduced {
    let height = counts.len().checked_div(width).unwrap_or(0);
    if height == 0 {
        return Reduced::default();
    }
    let block = width.div_ceil(most[0].max(1)).max(height.div_ceil(most[1].max(1)));
    let mut reduced =
        Reduced { width: width.div_ceil(block), height: height.div_ceil(block), counts: Vec::new() };
    let mut hottest = vec![0; width];
    for band in counts[..width * height].chunks(width * block) {
        hottest.fill(0);
        for row in band.chunks(width) {
            hottest.iter_mut().zip(row).for_each(|(most, &count)| *most = count.max(*most));
        }
        reduced.counts.extend(hottest.chunks(block).map(|columns| columns.iter().copied().fold(0, u16::max)));
    }
    reduced
}
