//! Modbus TCP from the device's side: functions 3, 4, 6 and 16.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, Mutex, Weak};

use super::{Worker, listen, lock};

/// The protocol's exception codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Refusal {
    Function = 1,
    Address = 2,
    Value = 3,
    Failure = 4,
}

pub(crate) trait Registers: Send + 'static {
    /// The whole table of holding registers, from address 0.
    fn holding(&mut self) -> Vec<u16>;

    fn input(&mut self) -> Vec<u16> {
        Vec::new()
    }

    /// Takes all of the words or none.
    fn write(&mut self, address: usize, words: &[u16]) -> Result<(), Refusal>;

    /// While it is not, it hangs up on each request.
    fn is_reachable(&self) -> bool {
        true
    }
}

/// Clients are hung up on once the device has been dropped.
pub(crate) fn serve(device: &Arc<Mutex<impl Registers>>) -> io::Result<(SocketAddr, Worker)> {
    let device = Arc::downgrade(device);
    listen(move |stream| converse(stream, &device))
}

fn converse(mut stream: TcpStream, device: &Weak<Mutex<impl Registers>>) -> io::Result<()> {
    // Transaction, protocol, the length of what follows, and the unit.
    let mut head = [0; 7];
    loop {
        stream.read_exact(&mut head)?;
        let mut request = vec![0; usize::from(u16::from_be_bytes([head[4], head[5]])).saturating_sub(1)];
        stream.read_exact(&mut request)?;
        let (Some(shared), Some((&function, data))) = (device.upgrade(), request.split_first()) else {
            return Ok(());
        };
        let mut registers = lock(&shared);
        if !registers.is_reachable() {
            return Ok(());
        }
        let (function, data) = match answer(&mut *registers, function, data) {
            Ok(data) => (function, data),
            Err(refusal) => (function | 0x80, vec![refusal as u8]),
        };
        drop(registers);
        stream.write_all(&[&head[..4], &[0, data.len() as u8 + 2, head[6], function], &data].concat())?;
    }
}

fn answer(device: &mut impl Registers, function: u8, data: &[u8]) -> Result<Vec<u8>, Refusal> {
    let words =
        |bytes: &[u8]| bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect::<Vec<_>>();
    let (fixed, rest) = data.split_at(data.len().min(4));
    match (function, &words(fixed)[..], rest) {
        (3 | 4, &[address, count @ 1..=125], []) => {
            let table = if function == 3 { device.holding() } else { device.input() };
            let asked = table.get(address.into()..).and_then(|rest| rest.get(..count.into()));
            let bytes = asked.ok_or(Refusal::Address)?.iter().flat_map(|word| word.to_be_bytes());
            Ok([2 * count as u8].into_iter().chain(bytes).collect())
        }
        (6, &[address, value], []) => device.write(address.into(), &[value]).map(|()| fixed.to_vec()),
        (16, &[address, count @ 1..=123], [length, bytes @ ..])
            if u16::from(*length) == 2 * count && bytes.len() == usize::from(*length) =>
        {
            device.write(address.into(), &words(bytes)).map(|()| fixed.to_vec())
        }
        (3 | 4 | 6 | 16, ..) => Err(Refusal::Value),
        _ => Err(Refusal::Function),
    }
}
