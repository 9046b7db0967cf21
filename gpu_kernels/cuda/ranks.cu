// The distances of given ranks, found a digit at a time from the top.
//
// Distances have the same order as their bit patterns. Each rank has a prefix, the digits found so
// far. One pass counts the next digit of the distances that have any of these prefixes. Ranks
// ascend, so prefixes do too; those that are equal share the counts of the first.

constexpr int DIGIT_BITS = 11, DIGITS = 1 << DIGIT_BITS;

__device__ inline Count pattern_of(int distance) { return distance; }
__device__ inline Count pattern_of(double distance) { return __double_as_longlong(distance); }

// The first position whose prefix is not below this one, or the last.
__device__ inline int position_of(Count prefix, const Count* prefixes, int count) {
    int low = 0;
    for (int half; (half = count / 2); count -= half) low += prefixes[low + half - 1] < prefix ? half : 0;
    return low;
}

extern "C" __global__ void __launch_bounds__(THREADS) count_digits(
    const Value* __restrict__ values,  // (series, width + TILE)
    const int* __restrict__ lengths,
    const int* __restrict__ windows,         // (dimension): (m - 1) * delay
    const Count* __restrict__ all_prefixes,  // (series, dimension, rank)
    Count* all_counts,                       // (series, dimension, rank, digit)
    int width, int dimensions, int rank_count, int delay, int first_lag, int shift, int parts, int begin, int end) {
    __shared__ unsigned first_counts[DIGITS];  // at first, every pair has the first prefix
    __shared__ Value staged[TILE][THREADS];    // a loop cannot index registers

    const Place place = place_of_block(dimensions, parts);
    const int thread = threadIdx.x, lag = first_lag + place.part * THREADS + thread;
    const int window = windows[place.group], pairs = lengths[place.series] - window - lag;
    const Value* x = values + (long long)place.series * (width + TILE);
    const long long first = ((long long)place.series * dimensions + place.group) * rank_count;
    const Count *prefixes = all_prefixes + first, lowest = prefixes[0], highest = prefixes[rank_count - 1];
    Count* counts = all_counts + first * DIGITS;

    for (int digit = thread; digit < DIGITS; digit += THREADS) first_counts[digit] = 0;
    __syncthreads();
    const int stop = min(end, pairs);
    for (int i = begin; i < stop; i += TILE) {
        Tile<1> tile{x + i, x + i + lag};
        tile.extend_to(window, delay);
#pragma unroll
        for (int t = 0; t < TILE; ++t) staged[t][thread] = tile.distances[t];
        for (int t = 0; t < min(TILE, stop - i); ++t) {
            const Count pattern = pattern_of(staged[t][thread]) >> shift, prefix = pattern >> DIGIT_BITS;
            if (prefix > highest) continue;
            const int digit = pattern % DIGITS;
            if (prefix == lowest) {
                atomicAdd(&first_counts[digit], 1u);
            } else if (const int at = position_of(prefix, prefixes, rank_count); prefixes[at] == prefix) {
                atomicAdd(&counts[at * DIGITS + digit], Count(1));
            }
        }
    }
    __syncthreads();
    for (int digit = thread; digit < DIGITS; digit += THREADS) {
        if (const unsigned found = first_counts[digit]) atomicAdd(&counts[digit], Count(found));
    }
}

// A block for each series and dimension. Ranks count from 1, within their prefix.
extern "C" __global__ void __launch_bounds__(THREADS) choose_digits(
    const Count* __restrict__ all_prefixes, Count* longer_prefixes, Count* all_counts, Count* ranks, int rank_count) {
    const long long first = (long long)blockIdx.x * rank_count;
    const Count* prefixes = all_prefixes + first;
    Count* counts = all_counts + first * DIGITS;
    for (int r = threadIdx.x; r < rank_count; r += THREADS) {
        const Count* own = counts + position_of(prefixes[r], prefixes, rank_count) * DIGITS;
        Count rank = ranks[first + r];
        int digit = 0;
        while (digit < DIGITS - 1 && rank > own[digit]) rank -= own[digit++];
        ranks[first + r] = rank;
        longer_prefixes[first + r] = prefixes[r] << DIGIT_BITS | digit;
    }
    __syncthreads();
    for (int at = threadIdx.x; at < rank_count * DIGITS; at += THREADS) counts[at] = 0;
}
