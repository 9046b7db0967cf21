// Recurrence networks: each plot's rows as bits, and the bits that linked rows have in common.

// A thread walks along one row, a tile at a time.
extern "C" __global__ void __launch_bounds__(THREADS, 2) link_rows(
    const Value* __restrict__ values,  // (series, width + TILE)
    const int* __restrict__ lengths,
    const int* __restrict__ windows,   // (dimension): (m - 1) * delay
    const Value* __restrict__ limits,  // (series, dimension, radius)
    int* rows,                         // (series, dimension, radius, width, words), zeros
    int width, int words, int dimensions, int radii, int delay, int first_lag, int parts,
    int begin, int end) {
    const Place place = place_of_block(1, parts);
    const Value* x = values + (long long)place.series * (width + TILE);
    const int length = lengths[place.series], row = place.part * THREADS + threadIdx.x;
    if (row >= length) return;
    for (int start = begin; start < min(end, length); start += TILE) {
        Tile<0> tile{x + start, x + row};
        const unsigned kept = ~band(start, row, first_lag);
        for (int d = 0; d < dimensions; ++d) {
            const int points = length - windows[d];
            if (start >= points || row >= points) break;
            tile.extend_to(windows[d], delay);
            const unsigned valid = kept & low_bits(points - start);
            const long long first_cell = ((long long)place.series * dimensions + d) * radii;
#pragma unroll 1
            for (long long cell = first_cell; cell < first_cell + radii; ++cell) {
                rows[(cell * width + row) * words + start / TILE] = tile.below(limits[cell]) & valid;
            }
        }
    }
}

// A warp takes one node. Its lanes share the words of each neighbour's row, which lie side by side.
extern "C" __global__ void __launch_bounds__(THREADS) count_triangles(
    const int* __restrict__ all_rows,  // (cell, width, words)
    Count* links, Count* triangles,    // (cell, width)
    int width, int words, int parts, int begin, int end) {
    const long long first_row = (long long)(blockIdx.x / parts) * width;
    const int node = begin + blockIdx.x % parts * WARPS + threadIdx.x / WARP, lane = threadIdx.x % WARP;
    if (node >= end) return;
    const int *rows = all_rows + first_row * words, *own = rows + (long long)node * words;
    Count degree = 0, shared = 0;
    for (int at = lane; at < words; at += WARP) {
        const unsigned mine = own[at];
        degree += __popc(mine);
        for (int word = 0; word < words; ++word) {
#pragma unroll 1
            for (unsigned left = own[word]; left; left &= left - 1) {
                const int other = word * TILE + __ffs(left) - 1;
                shared += __popc(mine & rows[(long long)other * words + at]);
            }
        }
    }
    degree = warp_sum(degree), shared = warp_sum(shared);
    if (lane) return;
    links[first_row + node] = degree;
    triangles[first_row + node] = shared / 2;  // each has two links at a node
}
