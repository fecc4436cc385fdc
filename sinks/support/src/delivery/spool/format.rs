//! A spool file, version 1. Later releases must read it.
//!
//! ```text
//! file    "spanbus spool 1\n", record…
//! record  state (1), kind (1), urgent (1), records (8), events (8), body length (4), CRC-32 (4), body
//! ```
//!
//! Numbers are little-endian. The checksum covers all of a record but its state and itself. The state
//! is the only byte that changes after the file is written: `W` while the record waits, then `D`.

use crate::delivery::request::{Records, Request};

const MAGIC: &[u8] = b"spanbus spool ";
pub(super) const HEADER: &[u8] = b"spanbus spool 1\n";
pub(super) const DONE: u8 = b'D';
const WAITING: u8 = b'W';
const HEAD_BYTES: usize = 27;
const CHECKSUM_AT: usize = 23;

/// What a file holds.
#[derive(Debug, Default, PartialEq)]
pub struct Contents {
    /// The requests that are not done, each with the offset of its state.
    pub waiting: Vec<(usize, Request)>,
    /// Bytes that are part of no whole record.
    pub damaged_bytes: usize,
}

/// Whether a file that begins with `head` was written by a release with another format.
pub(super) fn is_of_another_version(head: &[u8]) -> bool {
    let Some(rest) = head.strip_prefix(MAGIC) else { return false };
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    digits > 0 && rest.get(digits) == Some(&b'\n') && !head.starts_with(HEADER)
}

pub(super) fn record_size(request: &Request) -> u64 {
    (HEAD_BYTES + request.body.len()) as u64
}

pub(super) fn write_record(out: &mut Vec<u8>, request: &Request) {
    let begin = out.len();
    out.extend([WAITING, request.kind as u8, request.is_urgent.into()]);
    out.extend(request.records.to_le_bytes());
    out.extend(request.events.to_le_bytes());
    out.extend((request.body.len() as u32).to_le_bytes());
    let checksum = checksum(&out[begin..], &request.body);
    out.extend(checksum.to_le_bytes());
    out.extend_from_slice(&request.body);
}

/// Reads every whole record. Past a damaged one it looks for the next, so one bad byte costs one record.
pub fn read(file: &[u8]) -> Contents {
    let mut contents = Contents::default();
    let mut offset = if file.starts_with(HEADER) { HEADER.len() } else { 0 };
    // Bytes can look like the head of a long record, again and again, so the search has a budget.
    let mut bytes_to_check = 16 * file.len();
    while offset < file.len() {
        let Some((state, request)) = read_record(&file[offset..], &mut bytes_to_check) else {
            contents.damaged_bytes += 1;
            offset += 1;
            continue;
        };
        let size = record_size(&request) as usize;
        if state != DONE {
            contents.waiting.push((offset, request));
        }
        offset += size;
    }
    contents
}

fn read_record(bytes: &[u8], bytes_to_check: &mut usize) -> Option<(u8, Request)> {
    let (head, rest) = bytes.split_first_chunk::<HEAD_BYTES>()?;
    let kind = Records::from_number(head[1]).filter(|_| head[2] <= 1)?;
    let body = rest.get(..u32::from_le_bytes(*head[19..].first_chunk()?) as usize)?;
    *bytes_to_check = bytes_to_check.checked_sub(body.len())?;
    if checksum(head, body).to_le_bytes() != head[CHECKSUM_AT..] {
        return None;
    }
    let request = Request {
        kind,
        is_urgent: head[2] == 1,
        records: u64::from_le_bytes(*head[3..].first_chunk()?),
        events: u64::from_le_bytes(*head[11..].first_chunk()?),
        body: body.to_vec(),
    };
    Some((head[0], request))
}

fn checksum(head: &[u8], body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&head[1..CHECKSUM_AT]);
    hasher.update(body);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn generated(random: &mut fastrand::Rng) -> (Vec<Request>, Vec<u8>) {
        let request = |_| Request {
            kind: Records::from_number(random.u8(1..=6)).unwrap(),
            body: (0..random.usize(..300)).map(|_| random.u8(..4)).collect(),
            records: random.u64(..1000),
            events: random.u64(..1000),
            is_urgent: random.bool(),
        };
        let requests: Vec<_> = (0..5).map(request).collect();
        let mut file = HEADER.to_vec();
        for request in &requests {
            write_record(&mut file, request);
        }
        (requests, file)
    }

    fn requests(file: &[u8]) -> Vec<Request> {
        read(file).waiting.into_iter().map(|(_, request)| request).collect()
    }

    #[test]
    fn a_changed_byte_costs_at_most_its_record_and_a_cut_keeps_those_before_it() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (written, mut file) = generated(&mut random);
            assert_eq!((requests(&file), read(&file).damaged_bytes), (written.clone(), 0));
            let at = random.usize(..file.len());
            assert!(written.starts_with(&requests(&file[..at])), "seed {seed}");
            file[at] ^= random.u8(1..);
            let kept = requests(&file);
            assert!(kept.len() >= 4 && kept.iter().all(|request| written.contains(request)), "seed {seed}");
        }
    }

    #[test]
    fn only_a_whole_header_with_another_number_is_another_version() {
        let heads: [&[u8]; 4] = [b"spanbus spool 2\nW", HEADER, b"spanbus spool ?\nW", b"spanbus"];
        assert_eq!(heads.map(is_of_another_version), [true, false, false, false]);
    }
}
