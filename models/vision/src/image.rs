//! A borrowed frame, and its way into OpenCV.

use opencv::core::Mat;
use opencv::imgproc;
use opencv::prelude::*;

#[derive(Clone, Copy, Debug)]
pub struct Image<'a> {
    pub width: usize,
    /// Row by row from the top left.
    pub counts: &'a [u16],
}

impl Image<'_> {
    pub fn height(&self) -> usize {
        self.counts.len().checked_div(self.width).unwrap_or(0)
    }

    /// None outside.
    pub(crate) fn at(&self, [x, y]: [i32; 2]) -> Option<u16> {
        let (x, y) = (usize::try_from(x).ok()?, usize::try_from(y).ok()?);
        self.counts.get(y * self.width + x).copied().filter(|_| x < self.width)
    }

    /// In 8 bits, with `low` as black and `high` as white.
    pub(crate) fn grey(&self, [low, high]: [u16; 2]) -> opencv::Result<Mat> {
        keep_opencv_on_one_thread();
        let scale = 255.0 / f32::from(high.saturating_sub(low).max(1));
        let level = |count: &u16| (f32::from(count.saturating_sub(low)) * scale + 0.5) as u8;
        let levels: Vec<u8> = self.counts.iter().map(level).collect();
        Mat::new_rows_cols_with_data(self.height() as i32, self.width as i32, &levels)?.try_clone()
    }

    /// Otsu's threshold: the count that best parts the pixels into two classes. Counts beyond `range` stand at its
    /// ends.
    pub(crate) fn otsu(&self, range: [u16; 2]) -> opencv::Result<f64> {
        let kind = imgproc::THRESH_BINARY | imgproc::THRESH_OTSU;
        let level = imgproc::threshold(&self.grey(range)?, &mut Mat::default(), 0.0, 255.0, kind)?;
        Ok(f64::from(range[0]) + (level + 0.5) / 255.0 * f64::from(range[1].saturating_sub(range[0])))
    }
}

/// The daemon's threads are few and known, and OpenCV would add one for each core.
pub(crate) fn keep_opencv_on_one_thread() {
    static ONE_THREAD: std::sync::Once = std::sync::Once::new();
    ONE_THREAD.call_once(|| drop(opencv::core::set_num_threads(0)));
}
