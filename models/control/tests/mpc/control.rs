use layerloop_control::{BedModel, Mpc, MpcSettings, Outcome};

use crate::bed::{Bed, DT_S, FULL_V, model, paper};
use crate::peer;

/// Every zone heats at 1.5 K/s under full drive from 100 °C.
fn even() -> BedModel {
    let mut model = model(3);
    for gains in &mut model.gain_k_per_v_s {
        let scale = 1.6 / FULL_V[1] / gains.iter().sum::<f64>();
        gains.iter_mut().for_each(|gain| *gain *= scale);
    }
    model
}

struct Rig {
    mpc: Mpc,
    bed: Bed,
    setpoint_c: f64,
    limits_v: Vec<[f64; 2]>,
    hidden: Vec<usize>,
}

#[derive(Debug)]
struct Course {
    /// When some output was last more than 1.5 K from the setpoint.
    settled_s: f64,
    overshoot_k: f64,
    /// The worst output's mean error over the last 20 s.
    offset_k: f64,
}

impl Rig {
    fn new(model: &BedModel, settings: &MpcSettings, strength: f64) -> Self {
        let (mpc, bed) = (Mpc::new(model, settings).unwrap(), Bed::new(model, strength, 1.3));
        Self { mpc, limits_v: vec![FULL_V; bed.glow_v.len()], bed, setpoint_c: 150.0, hidden: Vec::new() }
    }

    fn run(&mut self, for_s: usize) -> Course {
        let (mut settled_s, mut overshoot_k, mut offsets_k) =
            (0.0, 0.0_f64, vec![0.0; self.bed.celsius.len()]);
        for step in 0..5 * for_s {
            let mut readings_c = self.bed.read();
            self.hidden.iter().for_each(|&output| readings_c[output] = f64::NAN);
            let volts = self.mpc.step(self.setpoint_c, &readings_c, DT_S, &self.limits_v);
            assert!(
                matches!(self.mpc.state().outcome, Some(Outcome::Solved { .. })),
                "{:?}",
                self.mpc.state()
            );
            assert!(
                volts.iter().zip(&self.limits_v).all(|(volts, [low, high])| (low..=high).contains(&volts))
            );
            self.bed.heat(&volts, DT_S);
            for (celsius, offset_k) in self.bed.celsius.iter().zip(&mut offsets_k) {
                let error_k = celsius - self.setpoint_c;
                overshoot_k = overshoot_k.max(error_k);
                if error_k.abs() > 1.5 {
                    settled_s = step as f64 * DT_S;
                }
                if step + 100 >= 5 * for_s {
                    *offset_k += error_k / 100.0;
                }
            }
        }
        Course { settled_s, overshoot_k, offset_k: offsets_k.into_iter().map(f64::abs).fold(0.0, f64::max) }
    }

    /// How long full drive would take to bring the slowest output within 1.5 K.
    fn fastest_s(&self) -> f64 {
        let mut bed = self.bed.clone();
        let arrived = (0..1000).find(|_| {
            bed.heat(&[FULL_V[1]; 9], DT_S);
            bed.celsius.iter().all(|&celsius| celsius > self.setpoint_c - 1.5)
        });
        f64::from(arrived.unwrap()) * DT_S
    }
}

#[test]
fn with_wrong_gains_it_heats_nearly_at_full_speed_and_recovers_from_fresh_powder() {
    // Where the corners get less heat, least squares lets the middle overshoot to speed them, unless a limit forbids it.
    for (model, high_c, allowed_k) in [(even(), 170.0, 0.5), (model(3), 170.0, 5.0), (model(3), 151.0, 2.0)] {
        for strength in [0.7, 1.3] {
            let mut rig = Rig::new(&model, &MpcSettings { limit_c: [100.0, high_c], ..paper(9) }, strength);
            for _ in 0..2 {
                let (fastest_s, course) = (rig.fastest_s(), rig.run(150));
                println!("gains × {strength}: {course:.2?}, full drive takes {fastest_s:.1} s");
                assert!(
                    course.settled_s < 1.2 * fastest_s
                        && course.overshoot_k < allowed_k
                        && course.offset_k < 0.1
                );
                rig.bed.celsius.iter_mut().for_each(|celsius| *celsius -= 30.0);
            }
        }
    }
}

#[test]
fn a_drop_spread_over_a_second_is_not_taken_for_a_disturbance() {
    let mut rig = Rig::new(&even(), &paper(9), 1.0);
    rig.run(100);
    for drop_k in [1.0, 8.0, 12.0, 6.0, 2.0, 1.0] {
        rig.bed.celsius.iter_mut().for_each(|celsius| *celsius -= drop_k);
        let volts = rig.mpc.step(150.0, &rig.bed.read(), DT_S, &rig.limits_v);
        rig.bed.heat(&volts, DT_S);
    }
    assert!(rig.mpc.state().disturbances_k_per_s.iter().all(|found| (found + 0.6).abs() < 0.5));
    assert!(rig.run(60).overshoot_k < 1.5);
}

#[test]
fn hidden_readings_are_forecast() {
    let mut rig = Rig::new(&model(3), &paper(9), 1.2);
    rig.hidden = vec![4];
    rig.run(5);
    rig.hidden.clear();
    rig.run(100);
    rig.hidden = (0..9).collect();
    assert_eq!(rig.run(5).settled_s, 0.0);
    rig.hidden.clear();
    assert_eq!(rig.run(20).settled_s, 0.0);
}

#[test]
fn caps_wind_nothing_up_and_a_new_setpoint_leaves_no_offset() {
    let mut rig = Rig::new(&even(), &paper(9), 1.0);
    rig.limits_v = vec![[0.0, 1.0]; 9];
    rig.limits_v[4] = [0.5, 0.5];
    rig.run(200);
    rig.limits_v.fill(FULL_V);
    for setpoint_c in [150.0, 160.0] {
        rig.setpoint_c = setpoint_c;
        let course = rig.run(100);
        assert!(course.overshoot_k < 1.5 && course.offset_k < 0.1, "{course:?}");
    }
}

#[test]
fn a_temperature_limit_holds_back_the_neighbours_of_a_hot_corner() {
    let overshoot_k = |high_c| {
        let mut rig =
            Rig::new(&model(3), &MpcSettings { limit_c: [f64::NEG_INFINITY, high_c], ..paper(9) }, 1.0);
        rig.bed.celsius[0] = 150.0;
        rig.bed.ambient_c = 125.0;
        rig.run(60).overshoot_k
    };
    let (free_k, limited_k) = (overshoot_k(f64::INFINITY), overshoot_k(151.0));
    assert!(free_k > 3.0 && limited_k < free_k / 3.0, "{free_k} {limited_k}");
}

#[test]
fn extra_points_lower_the_error_over_the_whole_bed() {
    let rms_k = |weight: fn(usize) -> f64| {
        let mut rig = Rig::new(
            &model(5),
            &MpcSettings { output_weights: (0..25).map(weight).collect(), ..paper(25) },
            1.0,
        );
        rig.run(200);
        (rig.bed.celsius.iter().map(|celsius| (celsius - 150.0).powi(2)).sum::<f64>() / 25.0).sqrt()
    };
    let (all_k, under_lamps_k) =
        (rms_k(|_| 1.0), rms_k(|point| f64::from(point % 2 == 0 && point / 5 % 2 == 0)));
    assert!(all_k < 0.9 * under_lamps_k, "{all_k} {under_lamps_k}");
}

#[test]
fn one_output_may_have_several_heaters_one_of_them_dead() {
    let model = BedModel { lag_s: 2.0, loss_per_s: vec![0.01], gain_k_per_v_s: vec![vec![0.2, 0.2, 0.0]] };
    let course = Rig::new(&model, &paper(1), 0.8).run(120);
    assert!(course.overshoot_k < 1.5 && course.offset_k < 0.1, "{course:?}");
}

#[test]
fn bad_models_and_settings_are_refused_with_their_cause() {
    type Edit = fn(&mut BedModel, &mut MpcSettings);
    let cases: [(Edit, &str); 10] = [
        (|model, _| model.gain_k_per_v_s[2].truncate(3), "each heater"),
        (|model, _| model.loss_per_s.clear(), "0 losses"),
        (|model, _| model.lag_s = f64::NAN, "finite"),
        (|model, _| model.gain_k_per_v_s.fill(vec![0.0; 9]), "zero"),
        (|_, settings| settings.step_s = 0.0, "step"),
        (|_, settings| settings.horizon = usize::MAX, "horizon"),
        (|_, settings| settings.moves = 31, "moves"),
        (|_, settings| settings.output_weights.push(1.0), "number 9"),
        (|_, settings| settings.move_weight = -1.0, "negative"),
        (|_, settings| settings.limit_c[0] = f64::NAN, "limit"),
    ];
    for (edit, cause) in cases {
        let (mut model, mut settings) = (model(3), paper(9));
        edit(&mut model, &mut settings);
        assert!(Mpc::new(&model, &settings).unwrap_err().contains(cause), "{cause}");
    }
}

#[test]
fn bad_arguments_heat_nothing_and_leave_no_trace() {
    let mut rig = Rig::new(&model(3), &paper(9), 1.0);
    assert_eq!(rig.mpc.step(150.0, &[f64::INFINITY], DT_S, &[FULL_V; 9]), [0.0; 9]);
    assert_eq!(rig.mpc.step(f64::NAN, &[100.0; 9], DT_S, &[FULL_V; 9]), [0.0; 9]);
    assert_eq!(rig.mpc.step(150.0, &[100.0; 12], f64::NAN, &[[0.0, f64::NAN], [3.0, 0.0]]), [0.0; 9]);
    assert!(rig.run(100).offset_k < 0.1);
}

#[test]
fn osqp_finds_the_same_plans() {
    let (settings, steps) = peer::heat_up([100.0, 151.0]);
    assert!(
        steps.iter().any(|step| step.readings_c.iter().any(|&celsius| celsius > 151.0)),
        "the limit must bind"
    );
    let Some(answers) = peer::osqp(&settings, &steps, 40, &[1e-9]) else { return };
    assert_eq!((answers[0].times_s.len(), answers[0].unsolved), (15, 0));
    assert!(answers[0].largest_difference_v < 1e-3, "{}", answers[0].largest_difference_v);
}
