//! Sets aside a baseline's anomalies, by agglomerative clustering of what the net made of its frames.
//!
//! A cluster is healthy if it lies near the bulk, or if it is too large to be a fault. It may lie further out if it
//! recurs all through the baseline, as the turns of a hatch do.

use kodama::Method;
use layerloop_stats::quantile;

use crate::charts::{Charts, Sample};

/// The distances of this many take 36 MB. The other frames join the nearest cluster.
pub const MOST_CLUSTERED: usize = 3000;
const FRAMES_PER_CLUSTER: usize = 60;
/// The charts are first fitted to this share of the frames, the most usual.
const BULK: f64 = 0.8;
/// In robust standard deviations of a statistic's logarithm: a cluster or a frame beyond these is set aside.
const FAR_CLUSTER: f32 = 3.5;
const FAR_FRAME: f32 = 4.5;
/// Both are this much further for a cluster that recurs: no tenth of the baseline holds over a third of it.
const HABIT: f32 = 1.5;
/// Fewer frames than this may be spread so by chance.
const FEWEST_IN_HABIT: usize = 20;
/// However steady the process, a faint spark that doubles a statistic is not far.
const LEAST_DEVIATION: f32 = 0.4;
/// No fault fills this share of a baseline with one look.
const TOO_LARGE: f32 = 0.08;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Linkage {
    Single,
    Complete,
    Average,
    Ward,
}

/// How far above the usual each sample's T² and S² lie.
fn excesses(samples: &[&Sample], kept: &[bool]) -> (Charts, Vec<[f32; 2]>) {
    let charts =
        Charts::fit(&samples.iter().zip(kept).filter(|it| *it.1).map(|it| *it.0).collect::<Vec<_>>());
    let logs: Vec<[f32; 2]> =
        samples.iter().map(|it| charts.statistics(it).map(|value| value.max(1e-9).ln())).collect();
    let scales = [0, 1].map(|chart| {
        let mut values: Vec<f32> = logs.iter().map(|log| log[chart]).collect();
        let [lower, middle, upper] =
            [0.25, 0.5, 0.75].map(|share| quantile(&mut values, share).unwrap_or(0.0));
        [middle, ((upper - lower) / 1.349).max(LEAST_DEVIATION)]
    });
    (
        charts,
        logs.iter()
            .map(|log| [0, 1].map(|chart| (log[chart] - scales[chart][0]) / scales[chart][1]))
            .collect(),
    )
}

fn worst([t2, s2]: &[f32; 2]) -> f32 {
    t2.max(*s2)
}

/// How far out the members of a cluster may lie. None if it is not healthy.
fn reach(members: &[usize], excess: &[[f32; 2]]) -> Option<f32> {
    let mut tenths = [0; 10];
    members.iter().for_each(|at| tenths[10 * at / excess.len()] += 1);
    let recurs = members.len() >= FEWEST_IN_HABIT && tenths.iter().all(|count| 3 * count <= members.len());
    let allowance = if recurs { HABIT } else { 0.0 };
    let middle = quantile(&mut members.iter().map(|at| worst(&excess[*at])).collect::<Vec<_>>(), 0.5)?;
    let is_large = members.len() as f32 > TOO_LARGE * excess.len() as f32;
    (is_large || middle < FAR_CLUSTER + allowance).then_some(FAR_FRAME + allowance)
}

/// Which samples to keep.
pub fn screen(samples: &[&Sample], linkage: Linkage) -> Vec<bool> {
    let (mut charts, mut excess) = excesses(samples, &vec![true; samples.len()]);
    for _ in 0..2 {
        let bulk = quantile(&mut excess.iter().map(worst).collect::<Vec<_>>(), BULK).unwrap_or(0.0);
        (charts, excess) = excesses(samples, &excess.iter().map(|it| worst(it) <= bulk).collect::<Vec<_>>());
    }
    // Far points are drawn in, or every gross fault would be a cluster of its own and leave none for the rest.
    let point = |(sample, excess): (&&Sample, &[f32; 2])| {
        let components = charts.components(&sample.code).into_iter().map(f32::asinh);
        components.chain(excess.map(|excess| 3.0 * (excess / 2.0).asinh())).collect()
    };
    let labels = clusters(&samples.iter().zip(&excess).map(point).collect::<Vec<_>>(), linkage);
    let mut members = vec![Vec::new(); labels.iter().max().map_or(0, |last| last + 1)];
    labels.iter().enumerate().for_each(|(at, label)| members[*label].push(at));
    let reaches: Vec<Option<f32>> = members.iter().map(|own| reach(own, &excess)).collect();
    let mut kept: Vec<bool> =
        labels.iter().zip(&excess).map(|(label, it)| reaches[*label].is_some() || worst(it) < 1.0).collect();
    for _ in 0..2 {
        let (_, excess) = excesses(samples, &kept);
        let keep = |(label, excess): (&usize, &[f32; 2])| worst(excess) < reaches[*label].unwrap_or(2.0);
        kept = labels.iter().zip(&excess).map(keep).collect();
    }
    kept
}

fn squared_distance(one: &[f32], other: &[f32]) -> f32 {
    one.iter().zip(other).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// Each point's cluster, numbered from 0.
fn clusters(points: &[Vec<f32>], linkage: Linkage) -> Vec<usize> {
    let some: Vec<&Vec<f32>> = points.iter().step_by(points.len().div_ceil(MOST_CLUSTERED)).collect();
    let (count, some) = (some.len(), &some);
    let pairs = (0..count).flat_map(|one| (one + 1..count).map(move |other| (some[one], some[other])));
    let mut distances: Vec<f64> =
        pairs.map(|(one, other)| squared_distance(one, other).sqrt().into()).collect();
    let method = match linkage {
        Linkage::Single => Method::Single,
        Linkage::Complete => Method::Complete,
        Linkage::Average => Method::Average,
        Linkage::Ward => Method::Ward,
    };
    let merges = kodama::linkage(&mut distances, count, method);
    let mut groups: Vec<Vec<usize>> = (0..count).map(|at| vec![at]).collect();
    for merge in &merges.steps()[..count.saturating_sub((count / FRAMES_PER_CLUSTER).max(12))] {
        let joined = [merge.cluster1, merge.cluster2].map(|at| std::mem::take(&mut groups[at])).concat();
        groups.push(joined);
    }
    let centre = |group: &Vec<usize>| -> Vec<f32> {
        (0..some[0].len())
            .map(|axis| group.iter().map(|at| some[*at][axis]).sum::<f32>() / group.len() as f32)
            .collect()
    };
    let centres: Vec<_> = groups.iter().filter(|group| !group.is_empty()).map(centre).collect();
    let nearest = |point: &Vec<f32>| {
        let distances = centres.iter().map(|centre| squared_distance(centre, point)).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(label, _)| label)
    };
    points.iter().map(nearest).collect()
}
