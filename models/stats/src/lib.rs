//! The one definition of a quantile, a median and a mean. Each gives None for no values.

use std::cmp::Ordering;

/// The standard deviation of a normal distribution over its median absolute deviation.
pub const SD_PER_MAD: f64 = 1.4826;

/// The value that has this share of them below it, so never one between two. It reorders them, and ranks what
/// is not a number last.
pub fn quantile<T: Copy + PartialOrd>(values: &mut [T], share: f64) -> Option<T> {
    let last = values.len().checked_sub(1)?;
    let rank = ((values.len() as f64 * share) as usize).min(last);
    Some(*values.select_nth_unstable_by(rank, order).1)
}

fn order<T: PartialOrd>(a: &T, b: &T) -> Ordering {
    let is_no_number = |value: &T| value.partial_cmp(value).is_none();
    a.partial_cmp(b).unwrap_or_else(|| is_no_number(a).cmp(&is_no_number(b)))
}

/// Of an even count, the higher of the middle two.
pub fn median<T: Copy + PartialOrd>(values: impl IntoIterator<Item = T>) -> Option<T> {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), 0.5)
}

/// The standard deviation of errors about zero, unmoved by a minority of wild ones.
pub fn scatter(errors: impl IntoIterator<Item = f64>) -> Option<f64> {
    median(errors.into_iter().map(f64::abs)).map(|mad| SD_PER_MAD * mad)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_cases_have_their_known_answers() {
        let at = |share| quantile(&mut [40, 10, 30, 20], share);
        assert_eq!([0.0, 0.25, 0.5, 0.99, 1.0].map(at), [10, 20, 30, 40, 40].map(Some));
        assert_eq!((mean([1.0, 2.0, 6.0]), scatter([-1.0, 0.5, 900.0])), (Some(3.0), Some(SD_PER_MAD)));
        assert_eq!((median::<f64>([]), mean([])), (None, None));
    }

    #[test]
    fn what_is_no_number_ranks_last() {
        let values = (0..100).map(|step| if step % 5 == 0 { -f64::NAN } else { f64::from(step) });
        assert_eq!(median(values), Some(63.0));
    }
}
