// The largest distance of each embedding.
//
// A thread walks one diagonal, a tile at a time, and keeps its largest distance at each dimension.

constexpr int DIMENSIONS = 16;  // for each block

extern "C" __global__ void __launch_bounds__(THREADS) largest_distance(
    const Value* __restrict__ values,  // (series, width + TILE)
    const int* __restrict__ lengths,
    const int* __restrict__ windows,  // (dimension): (m - 1) * delay
    double* largest,                  // (series, dimension), zeros
    int width, int dimensions, int delay, int groups, int parts, int begin, int end) {
    __shared__ Value so_far[DIMENSIONS][THREADS];

    const Place place = place_of_block(groups, parts);
    const int thread = threadIdx.x, lag = 1 + place.part * THREADS + thread;
    const int first = place.group * DIMENSIONS, count = min(DIMENSIONS, dimensions - first);
    const Value* x = values + (long long)place.series * (width + TILE);
    const int unshifted = lengths[place.series] - lag;  // the pairs on this diagonal at dimension 1

    for (int d = 0; d < count; ++d) so_far[d][thread] = 0;
    for (int i = begin; i < min(end, unshifted); i += TILE) {
        Tile<1> tile{x + i, x + i + lag};
        for (int d = 0; d < count; ++d) {
            const int window = windows[first + d], pairs = unshifted - window - i;
            if (pairs <= 0) break;
            tile.extend_to(window, delay);
            so_far[d][thread] = tile.largest_of_first(pairs, so_far[d][thread]);
        }
    }

    for (int d = 0; d < count; ++d) {
        Value best = so_far[d][thread];
        for (int step = WARP / 2; step; step /= 2) best = larger(best, __shfl_xor_sync(ALL_LANES, best, step));
        if (thread % WARP == 0) raise_to(largest + (long long)place.series * dimensions + first + d, best);
    }
}
