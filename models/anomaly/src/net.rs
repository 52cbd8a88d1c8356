//! An auto-encoder in ONNX Runtime. docs/melt-pool.md states the contract.

use std::borrow::Cow;

use ort::logging::LogLevel;
use ort::session::{Session, SessionInputValue};
use ort::value::{Outlet, TensorElementType, TensorRef};

use crate::Preparation;

const PREPARATION_KEY: &str = "layerloop.preparation";
/// A net that carries a state is judged on the median of this many frames.
const STREAMED_WINDOW: usize = 10;
const SIDES: std::ops::RangeInclusive<usize> = 8..=128;
const MOST_FRAMES: usize = 32;
const LONGEST_CODE: usize = 4096;
const LARGEST_STATE: usize = 1 << 22;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Frame,
    Window,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NetFile(pub Cow<'static, [u8]>);

impl NetFile {
    pub fn shipped(kind: Kind) -> Self {
        Self(Cow::Borrowed(match kind {
            Kind::Frame => include_bytes!("../../nets/frame.onnx"),
            Kind::Window => include_bytes!("../../nets/window.onnx"),
        }))
    }
}

pub struct Net {
    session: Session,
    /// Each input's shape and values: the last frames, oldest first, then any state.
    inputs: Vec<(Vec<usize>, Vec<f32>)>,
    /// The places among the outputs of the code, the reconstruction and the next state.
    places: [usize; 3],
    is_primed: bool,
    pub preparation: Preparation,
    pub code: Vec<f32>,
    /// Of the newest frame.
    pub reconstruction: Vec<f32>,
}

/// Only the batch may be left open.
fn shape(input: &Outlet) -> Result<Vec<usize>, String> {
    let (name, dtype) = (input.name(), input.dtype());
    let shape = dtype.tensor_shape().filter(|_| dtype.tensor_type() == Some(TensorElementType::Float32));
    let shape = shape.ok_or_else(|| format!("its input `{name}` is not a tensor of float32"))?;
    let size = |(axis, size): (usize, &i64)| usize::try_from(*size).ok().or((axis == 0).then_some(1));
    let sizes: Option<Vec<usize>> = shape.iter().enumerate().map(size).collect();
    let fits =
        |sizes: &Vec<usize>| sizes.iter().map(|size| *size as f64).product::<f64>() <= LARGEST_STATE as f64;
    sizes
        .filter(fits)
        .ok_or_else(|| format!("its input `{name}` has the shape {shape}, which is open or too large"))
}

impl Net {
    pub fn new(file: &NetFile) -> Result<Self, String> {
        let environment = crate::runtime::environment()?;
        let open = || -> ort::Result<Session> {
            let builder = Session::builder(environment)?.with_intra_threads(1)?;
            builder.with_log_level(LogLevel::Fatal)?.commit_from_memory(&file.0)
        };
        let session = open().map_err(|error| format!("the net is no ONNX model that can be run: {error}"))?;
        Self::adopt(session).map_err(|why| {
            format!(
                "the net does not fit: {why}. It must take frames of shape [1, 1, S, S] or [1, N, 1, S, S], and give a \
                 code and a reconstruction of that shape"
            )
        })
    }

    fn adopt(session: Session) -> Result<Self, String> {
        let shapes: Vec<Vec<usize>> = session.inputs().iter().map(shape).collect::<Result<_, _>>()?;
        let side = match shapes.first().filter(|_| shapes.len() <= 2).map(|shape| &shape[..]) {
            Some(&[1, 1, side, other] | &[1, side, other, 1] | &[1, 1..=MOST_FRAMES, 1, side, other])
                if side == other && SIDES.contains(&side) =>
            {
                side
            }
            _ => return Err(format!("its inputs have the shapes {shapes:?}")),
        };
        let stored = session.metadata().ok().and_then(|metadata| metadata.custom(PREPARATION_KEY));
        let preparation = stored.map_or(Ok(Preparation { side, ..Preparation::default() }), |text| {
            serde_json::from_str(&text)
                .map_err(|error| format!("its `{PREPARATION_KEY}` cannot be read: {error}"))
        })?;
        if preparation.validate().map(|()| preparation.side)? != side {
            return Err(format!("its `{PREPARATION_KEY}` is not for frames of {side} pixels"));
        }
        let named = |name: &str| session.outputs().iter().position(|output| output.name() == name);
        let names = [named("code"), named("reconstruction"), named("next_state")];
        let inputs =
            shapes.into_iter().map(|shape| (shape.clone(), vec![0.0; shape.iter().product()])).collect();
        let mut net = Self {
            session,
            inputs,
            places: [0; 3],
            is_primed: false,
            preparation,
            code: vec![],
            reconstruction: vec![],
        };

        let lengths = net.infer(|outputs| outputs.iter().map(|values| values.len()).collect::<Vec<_>>())?;
        let (frames, state) = (net.inputs[0].1.len(), net.inputs.get(1).map(|state| state.1.len()));
        let sized = |length: usize| lengths.iter().position(|own| *own == length);
        let reconstruction = names[1].or(sized(frames)).filter(|at| lengths[*at] == frames);
        let next_state = state.map_or(Some(usize::MAX), |state| names[2].filter(|at| lengths[*at] == state));
        let code =
            names[0].or((0..lengths.len()).find(|at| ![reconstruction, next_state].contains(&Some(*at))));
        match [code.filter(|at| (1..=LONGEST_CODE).contains(&lengths[*at])), reconstruction, next_state] {
            [Some(code), Some(reconstruction), Some(next_state)] => {
                (net.places, net.code) = ([code, reconstruction, next_state], vec![0.0; lengths[code]]);
                Ok(net)
            }
            _ => Err(format!("for an input of {frames} values, its outputs have {lengths:?}")),
        }
    }

    /// How many frames a score stands for.
    pub fn window(&self) -> usize {
        if self.inputs.len() > 1 {
            STREAMED_WINDOW
        } else {
            self.inputs[0].1.len() / self.preparation.side.pow(2)
        }
    }

    fn infer<T>(&mut self, take: impl FnOnce(&[&[f32]]) -> T) -> Result<T, String> {
        let run = || -> ort::Result<T> {
            let mut inputs = Vec::<SessionInputValue>::new();
            for (shape, values) in &self.inputs {
                inputs.push(TensorRef::from_array_view((shape.clone(), &values[..]))?.into());
            }
            let outputs = self.session.run(&inputs[..])?;
            let values = (0..outputs.len()).map(|at| Ok(outputs[at].try_extract_tensor::<f32>()?.1));
            Ok(take(&values.collect::<ort::Result<Vec<_>>>()?))
        };
        run().map_err(|error| format!("the net failed: {error}"))
    }

    /// Takes the next prepared frame, and sets `code` and `reconstruction`.
    pub fn run(&mut self, frame: &[f32]) -> Result<(), String> {
        let (frames, pixels) = (&mut self.inputs[0].1, self.preparation.side.pow(2));
        if frame.len() != pixels {
            return Err(format!("the net takes {pixels} pixels, not {}", frame.len()));
        }
        frames.copy_within(pixels.., 0);
        let copies = if std::mem::replace(&mut self.is_primed, true) { 1 } else { usize::MAX };
        frames.rchunks_mut(pixels).take(copies).for_each(|place| place.copy_from_slice(frame));
        let places = self.places;
        let [code, mut reconstruction, state] = self
            .infer(|outputs| places.map(|at| outputs.get(at).map_or(Vec::new(), |values| values.to_vec())))?;
        let sound = code.len() == self.code.len() && reconstruction.len() == self.inputs[0].1.len();
        if !sound || !code.iter().chain(&reconstruction).fold(true, |all, value| all & value.is_finite()) {
            return Err("the net gave something that is not a number, or changed its shape".into());
        }
        reconstruction.drain(..reconstruction.len() - pixels);
        (self.code, self.reconstruction) = (code, reconstruction);
        if let Some((_, own)) = self.inputs.get_mut(1) {
            *own = state;
        }
        Ok(())
    }
}
