//! Low-contrast tracks, judged by the twin's ground truth.
#![allow(clippy::unwrap_used)]

use layerloop_twins::sintering::{HEIGHT, Powder, Scene, Sinterer, WIDTH};
use layerloop_vision::{FlatField, Image, Segmenter, Track};

fn image(counts: &[u16]) -> Image<'_> {
    Image { width: WIDTH, counts }
}

fn segment(scene: &Scene, bits: u8) -> Option<Track> {
    Segmenter::default().segment(image(&scene.render(0, bits)), scene.angle_deg.into()).unwrap()
}

fn clear(width_px: f32, contrast: f32) -> Scene {
    Scene {
        width_px: Some(width_px),
        contrast,
        speckle: 3.0,
        waviness: 0.0,
        angle_deg: 30.0,
        ..Scene::random(4)
    }
}

#[test]
fn the_median_width_error_is_under_five_percent_on_light_and_dark_powder() {
    for powder in [Powder::Light, Powder::Dark] {
        let error = |scene: Scene| {
            (segment(&scene, 8).map_or(0.0, |track| track.width_px as f32) / scene.width_px.unwrap() - 1.0)
                .abs()
        };
        let mut errors: Vec<_> =
            (0..60).map(Scene::random).filter(|scene| scene.powder == powder).map(error).collect();
        errors.sort_by(f32::total_cmp);
        assert!(errors[15] < 0.05, "{powder:?}: {errors:?}");
    }
}

#[test]
fn gaps_are_found_and_neither_dust_nor_bare_powder_is_taken_for_one() {
    let count = |change: fn(Scene) -> Scene, flag: fn(Track) -> bool| {
        (100..140)
            .filter_map(|seed| segment(&change(Scene::random(seed)), 16))
            .map(flag)
            .filter(|flag| *flag)
            .count()
    };
    assert!(count(Scene::broken, |track| track.discontinuity) >= 32);
    assert!(count(|scene| Scene { specks: 40, ..scene }, |track| track.discontinuity) <= 2);
    assert!(count(Scene::bare, |_| true) <= 1);
}

#[test]
fn closing_keeps_a_thin_dark_track_and_a_narrow_gap_in_a_bright_one() {
    let thin = segment(&clear(7.0, -40.0), 8).unwrap();
    assert!((thin.width_px - 7.0).abs() < 0.7 && thin.contrast < 0.0 && !thin.discontinuity, "{thin:?}");
    assert!(segment(&Scene { gap_px: Some([70.0, 75.0]), ..clear(40.0, 30.0) }, 8).unwrap().discontinuity);
}

#[test]
fn angles_turn_counter_clockwise_and_the_mirrored_one_is_tried_on_request() {
    let counts = Scene { angle_deg: 90.0, ..clear(30.0, 20.0) }.render(0, 8);
    let at = |angle_deg, try_mirrored| {
        Segmenter { flat_field: None, try_mirrored }.segment(image(&counts), angle_deg).unwrap()
    };
    let track = at(90.0, true).unwrap();
    assert!(!track.mirrored && track.outline_px.iter().all(|[_, y]| *y > HEIGHT as f32 / 2.0));
    assert_eq!(at(-90.0, false), None);
    assert_eq!(at(-90.0, true), Some(Track { mirrored: true, ..track }));
}

#[test]
fn both_signatures_rise_with_wavy_edges() {
    // In one scene, the two edges may happen to wave together and keep the width.
    let [straight, wavy] = [0.0, 0.08].map(|waviness| {
        let tracks =
            (0..8).map(|optics| segment(&Scene { waviness, optics, ..clear(50.0, 30.0) }, 8).unwrap());
        tracks.fold((0.0, 0.0), |sum, track| {
            (sum.0 + track.perimeter_ratio / 8.0, sum.1 + track.width_variance_px2 / 8.0)
        })
    });
    assert!((2.0..2.02).contains(&straight.0) && straight.1 < 1.0, "{straight:?}");
    // Two independent waves of 4 px give 16 px².
    assert!(wavy.0 > 2.1 && (8.0..24.0).contains(&wavy.1), "{wavy:?}");
}

#[test]
fn a_measured_flat_field_removes_a_smear_that_looks_like_a_track() {
    let smeared = |shot| -> Vec<u16> {
        let gain = |at: usize| if (105..135).contains(&(at / WIDTH)) { 0.9 } else { 1.0 };
        let counts = clear(0.0, 0.0).bare().render(shot, 8);
        counts.iter().enumerate().map(|(at, count)| 500 + (f32::from(*count) * gain(at)) as u16).collect()
    };
    let (frame, flats, dark) = (smeared(0), [1, 2, 3].map(smeared), vec![500; WIDTH * HEIGHT]);
    assert!(Segmenter::default().segment(image(&frame), 0.0).unwrap().is_some());
    let flat_field = FlatField::measure(&flats.each_ref().map(|flat| image(flat)), &[image(&dark)]).unwrap();
    let segmenter = Segmenter { flat_field, try_mirrored: false };
    assert_eq!(segmenter.segment(image(&frame), 0.0).unwrap(), None);
    assert!(segmenter.segment(image(&frame[..100 * WIDTH]), 0.0).is_err());
    assert!(FlatField::measure(&[image(&dark)], &[image(&dark)]).is_err());
}

#[test]
fn a_large_frame_is_measured_in_its_own_pixels() {
    let small = clear(30.0, 20.0).render(0, 8);
    let large: Vec<_> =
        (0..4 * small.len()).map(|at| small[at / (4 * WIDTH) * WIDTH + at / 2 % WIDTH]).collect();
    let track =
        Segmenter::default().segment(Image { width: 2 * WIDTH, counts: &large }, 30.0).unwrap().unwrap();
    assert!((track.width_px - 60.0).abs() < 1.5, "{track:?}");
}

#[test]
fn frames_of_any_shape_and_content_give_an_answer_or_name_the_problem() {
    let segmenter = Segmenter { flat_field: None, try_mirrored: true };
    let busy = Sinterer::scene(1, 0).render(0, 16);
    for (width, height) in [(32, 32), (33, 900), (900, 32), (47, 61), (120, 120), (321, 239)] {
        for angle_deg in [0.0, 45.0, 90.0, 200.0, 1e30] {
            for level in [0, 255, u16::MAX] {
                let counts = vec![level; width * height];
                assert_eq!(segmenter.segment(Image { width, counts: &counts }, angle_deg).unwrap(), None);
            }
            let stripe: Vec<_> = (0..width * height)
                .map(|at| 900 * u16::from((at / width).abs_diff(height / 2) < 3))
                .collect();
            for counts in [&busy[..width * height], &stripe] {
                segmenter.segment(Image { width, counts }, angle_deg).unwrap();
            }
        }
    }
    assert!(segmenter.segment(Image { width: 0, counts: &[] }, 0.0).is_err());
    assert!(segmenter.segment(image(&busy), f64::NAN).is_err());
}
