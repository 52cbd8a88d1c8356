//! Writes FLIR's frames for tests.

/// One row of counts, with the constants of the radiometry's worked example.
#[derive(Clone)]
pub struct Fff {
    pub counts: Vec<u16>,
    /// Of the header, the image and the camera's record.
    pub big_endian: [bool; 3],
    /// Bytes between the directory and the image.
    pub gap: usize,
    pub emissivity: f32,
    pub time_ms: u32,
}

fn put<const N: usize>(bytes: &mut [u8], at: usize, mut little: [u8; N], big_endian: bool) {
    if big_endian {
        little.reverse();
    }
    bytes[at..at + N].copy_from_slice(&little);
}

impl Fff {
    pub fn new(counts: &[u16]) -> Self {
        Self { counts: counts.into(), big_endian: [true, false, false], gap: 0, emissivity: 0.95, time_ms: 0 }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let [big_header, big_image, big_info] = self.big_endian;
        let words = [2, self.counts.len() as u16, 1].into_iter().chain([0; 13]).chain(self.counts.clone());
        let image: Vec<u8> =
            words.flat_map(if big_image { u16::to_be_bytes } else { u16::to_le_bytes }).collect();

        let mut info = vec![0; 0x468];
        put(&mut info, 0, 2_u16.to_le_bytes(), big_info);
        let scene = [(0x20, self.emissivity), (0x24, 1.0), (0x28, 293.15), (0x2c, 293.15), (0x3c, 0.5)];
        let camera = [(0x58, 21106.77), (0x5c, 1501.0), (0x60, 1.0), (0x30c, 0.012545258), (0x98, 423.15)];
        for (at, value) in scene.into_iter().chain(camera) {
            put(&mut info, at, f32::to_le_bytes(value), big_info);
        }
        for (at, value) in
            [(0x308, -7340), (0x384, 1 + self.time_ms as i32 / 1000), (0x388, self.time_ms as i32 % 1000)]
        {
            put(&mut info, at, value.to_le_bytes(), big_info);
        }

        let mut head = vec![0; 128 + self.gap];
        let (image_at, info_at) = (head.len(), head.len() + image.len());
        head[..3].copy_from_slice(b"FFF");
        let entries = [(76, image_at), (80, image.len()), (108, info_at), (112, info.len())];
        for (at, value) in [(0x14, 100), (0x18, 64), (0x1c, 2)].into_iter().chain(entries) {
            put(&mut head, at, (value as u32).to_le_bytes(), big_header);
        }
        for (at, value) in [(64, 1), (66, 2 - u16::from(big_image)), (96, 0x20)] {
            put(&mut head, at, value.to_le_bytes(), big_header);
        }
        [head, image, info].concat()
    }
}
