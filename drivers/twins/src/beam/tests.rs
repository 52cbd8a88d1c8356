use std::f64::consts::PI;

use super::plate::steel;
use super::*;

const START_K: f64 = 293.15;

/// A packet of one spot, 250 µm wide.
fn spot([x_um, y_um]: [f64; 2], dwell_us: u32, power_w: f32) -> Vec<u8> {
    let dwell =
        [0, 7, 14, 21].map(|shift| ((dwell_us * 1000) >> shift) as u8 & 127 | u8::from(shift < 21) << 7);
    let beam = [&[0x0a, 10, 0x0d][..], &250_f32.to_le_bytes(), &[0x15], &power_w.to_le_bytes()].concat();
    let point =
        [&[0x12, 23, 0x09][..], &x_um.to_le_bytes(), &[0x11], &y_um.to_le_bytes(), &[0x18], &dwell].concat();
    [&[39, 0x5a, 37][..], &beam, &point].concat()
}

/// One voxel melts, in a mask of 15 by 15.
fn melt_at(column: usize, row: usize, file: &[u8]) -> Result<Melted, String> {
    melt(file, &(0..225).map(|at| at == row * 15 + column).collect::<Vec<_>>(), 15, 200.0, START_K)
}

/// The share of a normal distribution between two points.
fn share(from: f64, to: f64, deviation: f64) -> f64 {
    let width = (to - from) / deviation / 1000.0;
    let points = (0..1000).map(|point| from / deviation + (f64::from(point) + 0.5) * width);
    points.map(|z| (-z * z / 2.0).exp()).sum::<f64>() * width / (2.0 * PI).sqrt()
}

#[test]
fn a_faint_pulse_spreads_as_on_a_half_space_and_more_so_on_a_finer_grid() {
    let file = [spot([0.0; 2], 4, 100.0), spot([0.0; 2], 12_000, 0.0)].concat();
    let (conductivity, capacity) = steel(START_K);
    let spread_um2 = 2.0 * conductivity / capacity * 0.012 * 1e12;
    let error = |voxel_um: f64, width: usize| {
        let sideways =
            share(-voxel_um / 2.0, voxel_um / 2.0, ((250.0_f64 / 2.3548).powi(2) + spread_um2).sqrt());
        // The insulated top is a mirror, so the pulse starts evenly within one cell on either side of it.
        let downwards = share(-voxel_um, voxel_um, (voxel_um.powi(2) / 12.0 + spread_um2).sqrt());
        let expected_k = 4e-4 / (capacity * (1e-6 * voxel_um).powi(3)) * sideways * sideways * downwards;
        let mask: Vec<_> = (0..width * width).map(|at| at == width * width / 2).collect();
        (melt(&file, &mask, width, voxel_um, START_K).unwrap().coldest_k - START_K) / expected_k - 1.0
    };
    // What is left is the grid's own error, which is of second order.
    let (coarse, fine) = (error(200.0, 11), error(100.0, 21));
    assert!(fine.abs() < 0.015 && (3.0..5.0).contains(&(coarse / fine)), "{coarse}, then {fine}");
}

#[test]
fn a_spot_melts_where_it_is_aimed_with_y_up_and_is_overmelt_anywhere_else() {
    let file = spot([600.0, 800.0], 60, 3000.0);
    let (hit, missed) = (melt_at(10, 3, &file).unwrap(), melt_at(10, 11, &file).unwrap());
    assert_eq!((hit.melted_percent, hit.overmelted_percent, hit.variance_k2_s), (100.0, 0.0, 0.0));
    assert_eq!((missed.melted_percent, missed.overmelted_percent), (0.0, 100.0));
    assert_eq!(missed.hottest_elsewhere_k, hit.coldest_k);
}

#[test]
fn a_travelling_beam_heats_what_it_crosses_for_as_long_as_its_lag_says() {
    let file = [spot([-1200.0, 0.0], 1, 0.0), spot([1200.0, 0.0], 7, 300.0)].concat();
    let deviation_um = 250.0 / 2.3548;
    let on_voxel = |x_um: f64| share(-100.0 - x_um, 100.0 - x_um, deviation_um);
    let path = (0..700).map(|step| 1200.0 - 2400.0 * (-(f64::from(step) + 0.5) / 89.2).exp());
    let energy_j = 300.0 * 1e-8 * path.map(on_voxel).sum::<f64>() * on_voxel(0.0);
    let rise_k = melt_at(7, 7, &file).unwrap().coldest_k - START_K;
    assert!((rise_k * steel(START_K).1 * 8e-12 / energy_j - 1.0).abs() < 0.02, "{rise_k}");
}

#[test]
fn a_file_cut_anywhere_and_an_empty_mask_are_refused() {
    let file = spot([0.0; 2], 3, 3000.0);
    assert!((0..file.len()).all(|length| melt_at(7, 7, &file[..length]).is_err()));
    assert!(melt_at(0, 15, &file).unwrap_err().contains("something to melt"));
}

#[test]
fn even_spots_leave_the_rim_of_a_patch_too_cold_to_melt() {
    let mask: Vec<_> =
        (0..24 * 22).map(|at| (5..19).contains(&(at % 24)) && (4..18).contains(&(at / 24))).collect();
    let centre_um = |voxel: u32| 200.0 * f64::from(voxel) - 1300.0;
    let scattered = (0..3240).map(|count| count * 61 % 196);
    let file: Vec<u8> =
        scattered.flat_map(|at| spot([centre_um(at % 14), centre_um(at / 14)], 3, 3000.0)).collect();
    let melted = melt(&file, &mask, 24, 200.0, START_K).unwrap();
    assert!(melted.coldest_k < SOLIDUS_K && (50.0..100.0).contains(&melted.melted_percent), "{melted:?}");
    assert!(melted.variance_k2_s > 100.0, "{melted:?}");
}
