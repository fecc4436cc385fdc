//! Percentiles in bounded memory.
//!
//! Durations that share their first eight binary digits share a bucket, so a bucket is under 0.8% wide
//! and there are at most 128 for each doubling. A bucket answers with the largest duration in it. A
//! percentile is thus always a duration that occurred, and is exact if its bucket holds no other.

use rustc_hash::FxHashMap;

const SIGNIFICANT_BITS: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Histogram {
    /// By the least value that each can hold.
    buckets: FxHashMap<u64, Bucket>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    count: u64,
    largest: u64,
}

impl Histogram {
    pub(super) fn add(&mut self, value: u64) {
        let bits = u64::BITS - value.leading_zeros();
        let dropped_bits = bits.saturating_sub(SIGNIFICANT_BITS);
        let bucket = self.buckets.entry(value >> dropped_bits << dropped_bits).or_default();
        bucket.count += 1;
        bucket.largest = bucket.largest.max(value);
    }

    /// For each of `percents`, the least value that so many in a hundred do not exceed. Zero if it is empty.
    pub(super) fn percentiles<const N: usize>(&self, percents: [u64; N]) -> [u64; N] {
        let mut buckets: Vec<Bucket> = self.buckets.values().copied().collect();
        buckets.sort_by_key(|bucket| bucket.largest);
        let count: u64 = buckets.iter().map(|bucket| bucket.count).sum();
        percents.map(|percent| {
            let rank = (count * percent).div_ceil(100);
            let mut seen = 0;
            for bucket in &buckets {
                seen += bucket.count;
                if seen >= rank {
                    return bucket.largest;
                }
            }
            0
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_durations_fit_in_few_buckets_and_percentiles_are_within_a_percent() {
        let mut histogram = Histogram::default();
        for value in 1..=1_000_000 {
            histogram.add(value * 1000);
        }
        assert!(histogram.buckets.len() < 2000);
        for (found, exact) in histogram.percentiles([50, 95, 99]).into_iter().zip([5e8, 9.5e8, 9.9e8]) {
            assert!((exact..exact * 1.008).contains(&(found as f64)), "{found} for {exact}");
        }
    }
}
