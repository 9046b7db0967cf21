// From counts and distances to the few numbers that leave the device, with a warp for each result.
//
// Each lane sums every 32nd term, and the lanes are summed in a fixed order. So a GPU repeats its
// own results to the bit, whatever else is in the batch.

// Writes five totals, `stride` apart.
__device__ inline void total_lines(const Count* histogram, int width, int min_line, double* totals, long long stride) {
    Count cells = 0, lines = 0, on_lines = 0;
    int longest = 0, lengths = 0;
    double weighted = 0;
#pragma unroll 1
    for (int length = threadIdx.x % WARP; length < width; length += WARP) {
        const Count count = histogram[length];
        if (!count) continue;
        cells += count * length, longest = length;
        if (length < min_line) continue;
        lines += count, on_lines += count * length, ++lengths;
        if (count > 1) weighted += count * log(double(count));
    }
    for (int step = WARP / 2; step; step /= 2) longest = max(longest, __shfl_xor_sync(ALL_LANES, longest, step));
    cells = warp_sum(cells), lines = warp_sum(lines), on_lines = warp_sum(on_lines);
    lengths = warp_sum(lengths), weighted = warp_sum(weighted);
    if (threadIdx.x % WARP) return;
    totals[0] = cells, totals[stride] = longest, totals[2 * stride] = lines, totals[3 * stride] = on_lines;
    totals[4 * stride] = lengths > 1 ? log(double(lines)) - weighted / lines : 0;
}

extern "C" __global__ void __launch_bounds__(THREADS) line_totals(
    const int* __restrict__ by_lag,  // (cell, width), as are the histograms
    const Count* __restrict__ diagonal, const Count* __restrict__ vertical,
    const int* __restrict__ min_lines,
    const int* __restrict__ all_points, const int* __restrict__ last_lags,  // (cell / radii)
    double* totals,                                                         // (11, cell, min_line)
    int width, int cells, int radii, int min_line_count, int first_lag) {
    const int result = blockIdx.x * WARPS + threadIdx.x / WARP, results = cells * min_line_count;
    if (result >= results) return;
    const int cell = result / min_line_count, min_line = min_lines[result % min_line_count];
    const long long row = (long long)cell * width;
    total_lines(diagonal + row, width, min_line, totals + result, results);
    total_lines(vertical + row, width, min_line, totals + 5ll * results + result, results);

    const int lags = last_lags[cell / radii] - first_lag + 1, longest = all_points[cell / radii] - first_lag;
    double moment = 0;
    if (lags > 1) {
        const int* counts = by_lag + row + first_lag;
        const double first_rate = double(counts[0]) / longest;
#pragma unroll 1
        for (int i = threadIdx.x % WARP; i < lags; i += WARP) {
            moment += (i - (lags - 1) / 2.0) * (double(counts[i]) / (longest - i) - first_rate);
        }
    }
    moment = warp_sum(moment);
    if (threadIdx.x % WARP == 0) totals[10ll * results + result] = moment;
}

extern "C" __global__ void __launch_bounds__(THREADS, 4) growth_totals(
    const double* __restrict__ before, const double* __restrict__ after,  // (list, rank, width)
    const int* __restrict__ counts,
    const double* __restrict__ reaches,  // (list / times, reach)
    double* totals,                      // (3, list, count, reach)
    int width, int results, int times, int ranks, int count_count, int reach_count, int begin, int end) {
    const int result = begin + blockIdx.x * WARPS + threadIdx.x / WARP;
    if (result >= end) return;
    const int list = result / reach_count / count_count, count = counts[result / reach_count % count_count];
    const double reach = reaches[list / times * reach_count + result % reach_count];
    double logs = 0, all_before = 0;
    int defined = 0;
    for (int point = threadIdx.x % WARP; point < width; point += WARP) {
        double near_before = 0, near_after = 0;
        for (int rank = 0; rank < count; ++rank) {
            const long long at = ((long long)list * ranks + rank) * width + point;
            const double length = sqrt(before[at]);
            all_before += length;
            if (length < reach) near_before += length, near_after += sqrt(after[at]);
        }
        if (near_before > 0 && near_after > 0) logs += log(near_after / near_before), ++defined;
    }
    logs = warp_sum(logs), defined = warp_sum(defined), all_before = warp_sum(all_before);
    if (threadIdx.x % WARP) return;
    totals[result] = logs, totals[1ll * results + result] = defined, totals[2ll * results + result] = all_before;
}

extern "C" __global__ void __launch_bounds__(THREADS) white_totals(
    const Count* __restrict__ lines,  // (cell, width)
    double* totals,                   // (5, cell)
    int width, int cells) {
    const int cell = blockIdx.x * WARPS + threadIdx.x / WARP;
    if (cell < cells) total_lines(lines + (long long)cell * width, width, 1, totals + cell, cells);
}

extern "C" __global__ void __launch_bounds__(THREADS) network_totals(
    const Count* __restrict__ links, const Count* __restrict__ triangles,  // (cell, width)
    double* totals,                                                        // (3, cell)
    int width, int cells) {
    const int cell = blockIdx.x * WARPS + threadIdx.x / WARP;
    if (cell >= cells) return;
    Count all_triangles = 0, all_triples = 0;
    double shares = 0;
#pragma unroll 1
    for (int node = threadIdx.x % WARP; node < width; node += WARP) {
        const long long at = (long long)cell * width + node;
        if (links[at] < 2) continue;
        const Count triples = links[at] * (links[at] - 1) / 2;
        all_triangles += triangles[at], all_triples += triples, shares += double(triangles[at]) / triples;
    }
    all_triangles = warp_sum(all_triangles), all_triples = warp_sum(all_triples), shares = warp_sum(shares);
    if (threadIdx.x % WARP) return;
    totals[cell] = all_triangles, totals[cells + cell] = all_triples, totals[2ll * cells + cell] = shares;
}
