//! Decodes a scan's samples. Each is predicted from those to its left (a), above (b), above left (c) and above
//! right (d), and the error's code adapts to what came before in like surroundings.

use super::bits::Bits;

/// The logarithm of a run's step, which grows as runs go on.
const RUN_ORDERS: [u32; 32] =
    [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8, 9, 10, 11, 12, 13, 14, 15];

#[derive(Clone, Copy)]
pub struct Coding {
    top: i64,
    /// The largest error that the encoder allowed itself.
    near: i64,
    thresholds: [i64; 3],
    reset: i64,
    /// How many errors there are to tell apart.
    range: i64,
    longest_code: u32,
}

fn bits_for(values: i64) -> u32 {
    (values as u64).next_power_of_two().ilog2()
}

impl Coding {
    /// `presets` are the top value, three thresholds and the reset count, with 0 for the standard's default.
    pub fn new(bits: u8, near: i64, presets: [i64; 5]) -> Option<Self> {
        let preset = |at: usize, default: i64| if presets[at] == 0 { default } else { presets[at] };
        let top = preset(0, (1 << bits) - 1);
        let mut lowest = near + 1;
        let thresholds = [(1, 3), (2, 7), (3, 21)].map(|(at, basic): (i64, i64)| {
            let (least, slack) = (at + 1, (2 * at + 1) * near);
            let default = match top {
                128.. => (top.min(4095) + 128) / 256 * (basic - least) + least + slack,
                _ => least.max(basic / (256 / (top + 1)) + slack),
            };
            lowest = preset(at as usize, if (lowest..=top).contains(&default) { default } else { lowest });
            lowest
        });
        let (range, depth) = ((top + 2 * near) / (2 * near + 1) + 1, bits_for(top + 1).max(2));
        let (reset, longest_code) = (preset(4, 64), 2 * (depth + depth.max(8)));
        (near <= top / 2 && reset >= 3).then_some(Self { top, near, thresholds, reset, range, longest_code })
    }

    /// From −4 to 4.
    fn class(&self, gradient: i64) -> i64 {
        let size = gradient.abs();
        let above = self.thresholds.iter().filter(|&&threshold| size >= threshold).count() as i64;
        if size <= self.near { 0 } else { gradient.signum() * (1 + above) }
    }

    /// Errors are coded modulo their range.
    fn sample(&self, predicted: i64, error: i64) -> i64 {
        let step = 2 * self.near + 1;
        let value = predicted + error * step;
        let turns = i64::from(value < -self.near) - i64::from(value > self.top + self.near);
        (value + turns * self.range * step).clamp(0, self.top)
    }
}

#[derive(Clone, Copy)]
struct Context {
    /// The sum of the errors' sizes.
    size: i64,
    /// The sum of the errors or, after a run, the number of negative ones.
    bias: i64,
    correction: i64,
    seen: i64,
}

impl Context {
    fn order(&self, size: i64) -> u32 {
        (0..32).find(|k| self.seen << k >= size).unwrap_or(32)
    }

    fn count(&mut self, reset: i64) {
        if self.seen == reset {
            (self.size, self.bias, self.seen) = (self.size >> 1, self.bias >> 1, self.seen >> 1);
        }
        self.seen += 1;
    }
}

struct Scan<'a> {
    bits: Bits<'a>,
    coding: Coding,
    regular: [Context; 365],
    after_run: [Context; 2],
    run_index: usize,
}

pub fn decode(bytes: &[u8], [width, height]: [usize; 2], coding: Coding) -> Option<Vec<u16>> {
    let fresh = Context { size: 2.max((coding.range + 32) / 64), bias: 0, correction: 0, seen: 1 };
    let mut scan =
        Scan { bits: Bits::new(bytes), coding, regular: [fresh; 365], after_run: [fresh; 2], run_index: 0 };
    // Both rows have a margin of one sample at each end.
    let (mut above, mut row) = (vec![0; width + 2], vec![0; width + 2]);
    let mut samples = Vec::new();
    for _ in 0..height {
        (row[0], above[width + 1]) = (above[1], above[width]);
        let mut x = 1;
        while x <= width {
            let (a, b, c, d) = (row[x - 1], above[x], above[x - 1], above[x + 1]);
            let context = 81 * coding.class(d - b) + 9 * coding.class(b - c) + coding.class(c - a);
            if context != 0 {
                row[x] = scan.regular(context, (a + b - c).clamp(a.min(b), a.max(b)))?;
            } else {
                let length = scan.run(width + 1 - x)?;
                row[x..x + length].fill(a);
                x += length;
                if x <= width {
                    row[x] = scan.end_of_run(a, above[x])?;
                }
            }
            x += 1;
        }
        samples.extend(row[1..=width].iter().map(|&sample| sample as u16));
        std::mem::swap(&mut above, &mut row);
    }
    Some(samples)
}

impl Scan<'_> {
    fn regular(&mut self, signed_context: i64, predicted: i64) -> Option<i64> {
        let (coding, sign) = (&self.coding, signed_context.signum());
        let context = &mut self.regular[signed_context.unsigned_abs() as usize];
        let predicted = (predicted + sign * context.correction).clamp(0, coding.top);
        let k = context.order(context.size);
        let code = self.bits.golomb(k, coding.longest_code, bits_for(coding.range))?;
        let mirrored = coding.near == 0 && k == 0 && 2 * context.bias <= -context.seen;
        let error = if (code & 1 == 1) != mirrored { -(code >> 1) - 1 } else { code >> 1 };

        context.size += error.abs();
        context.bias += error * (2 * coding.near + 1);
        context.count(coding.reset);
        if context.bias <= -context.seen {
            context.bias = (context.bias + context.seen).max(1 - context.seen);
            context.correction = (context.correction - 1).max(-128);
        } else if context.bias > 0 {
            context.bias = (context.bias - context.seen).min(0);
            context.correction = (context.correction + 1).min(127);
        }
        Some(coding.sample(predicted, sign * error))
    }

    /// How many of the row's `left` samples repeat the last one.
    fn run(&mut self, left: usize) -> Option<usize> {
        let mut length = 0;
        while self.bits.take(1)? == 1 {
            length += 1 << RUN_ORDERS[self.run_index];
            if length <= left {
                self.run_index = (self.run_index + 1).min(RUN_ORDERS.len() - 1);
            }
            if length >= left {
                return Some(left);
            }
        }
        length += self.bits.take(RUN_ORDERS[self.run_index])? as usize;
        (length < left).then_some(length)
    }

    fn end_of_run(&mut self, a: i64, b: i64) -> Option<i64> {
        let coding = &self.coding;
        let level = i64::from((a - b).abs() <= coding.near);
        let context = &mut self.after_run[level as usize];
        let k = context.order(context.size + level * (context.seen >> 1));
        let limit = coding.longest_code.checked_sub(RUN_ORDERS[self.run_index] + 1)?;
        let code = self.bits.golomb(k, limit, bits_for(coding.range))?;
        let (size, odd) = ((code + level + 1) >> 1, (code + level) & 1 == 1);
        let error = if odd == (k != 0 || 2 * context.bias >= context.seen) { -size } else { size };

        context.bias += i64::from(error < 0);
        context.size += (code + 1 - level) >> 1;
        context.count(coding.reset);
        self.run_index = self.run_index.saturating_sub(1);
        Some(if level == 1 { coding.sample(a, error) } else { coding.sample(b, (b - a).signum() * error) })
    }
}
