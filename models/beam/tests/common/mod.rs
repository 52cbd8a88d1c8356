//! Masks of the paper's size.

pub mod plain;

use layerloop_beam::{LayerPlan, Mask, Planner, Refusal, Settings};

pub fn shapes() -> Vec<(&'static str, Mask)> {
    let draw = |melts: &dyn Fn(usize, usize) -> bool| Mask::from_fn(24, 22, melts);
    let within = |x: usize, y: usize, [left, right, top, bottom]: [usize; 4]| {
        (left..=right).contains(&x) && (top..=bottom).contains(&y)
    };
    let boxes = |boxes: &[[usize; 4]]| draw(&|x, y| boxes.iter().any(|one| within(x, y, *one)));
    let ring = |inner: f64, outer: f64| {
        draw(&|x, y| (inner..outer).contains(&(x as f64 - 11.5).hypot(y as f64 - 10.5)))
    };
    vec![
        ("letter", boxes(&[[3, 20, 3, 6], [3, 8, 3, 18], [18, 20, 7, 9], [3, 16, 10, 11], [3, 20, 16, 18]])),
        ("ring", ring(4.5, 9.0)),
        ("thin ring", ring(7.0, 9.0)),
        ("walls", boxes(&[[3, 4, 3, 18], [8, 9, 3, 18], [13, 14, 3, 18], [18, 19, 3, 18]])),
        ("frame", boxes(&[[3, 20, 3, 3], [3, 20, 18, 18], [3, 3, 3, 18], [20, 20, 3, 18]])),
        ("islands", boxes(&[[2, 8, 2, 7], [15, 21, 2, 7], [2, 8, 14, 19], [15, 21, 14, 19]])),
        ("dots", boxes(&[[3, 6, 3, 6], [16, 20, 4, 8], [9, 11, 15, 18]])),
        ("disc", ring(0.0, 6.0)),
    ]
}

pub fn plan(settings: &Settings, mask: &Mask) -> Result<LayerPlan, Refusal> {
    Planner::new(settings, [mask.width, mask.height])?.plan_layer(mask, None, &|_, _| true)
}
