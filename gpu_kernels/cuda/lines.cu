// Recurrence counts and line histograms.
//
// A thread walks along one line of the matrix, a tile at a time. For each cell (dimension, radius)
// the tile becomes a word of bits, whose runs are the lines. No part of the matrix is stored.

constexpr int CELLS = 160;  // for each block
enum Job { PAIRS, DIAGONALS, ROWS, WHITE_ROWS };  // white: the runs of pairs that do not recur

__shared__ Value cell_limits[CELLS];
__shared__ unsigned bins[CELLS][TILE + 1];  // lines by their length, or pairs by lane

// Counts the runs that end in this word, and gives the length of the one that leaves it.
__device__ inline int count_runs(unsigned word, int entering, unsigned* short_runs, Count* runs, Count copies) {
    if (word == ~0u) return entering + TILE;
    const int leaving = __clz(~word);
    if (entering) {
        const int length = entering + __popc(word & ~(word + 1));
        if (length <= TILE) atomicAdd(&short_runs[length], 1u);
        else atomicAdd(&runs[length], copies);
        word &= word + 1;
    }
    word &= ~0u >> leaving;
#pragma unroll 1
    while (word) {
        // Adding the lowest bit carries through the lowest run, and so clears it.
        const unsigned rest = word & (word + (word & -word));
        atomicAdd(&short_runs[__popc(word ^ rest)], 1u);
        word = rest;
    }
    return leaving;
}

template <Job JOB> __device__ void scan(
    const Value* __restrict__ values,  // (series, width + TILE)
    const int* __restrict__ lengths,
    const int* __restrict__ windows,   // (dimension): (m - 1) * delay
    const Value* __restrict__ limits,  // (series, dimension, radius)
    Count* counts,                     // PAIRS: (series, cell). Else lines: (series, cell, width)
    int* open_runs,                    // (series, cell, line): zeros before and after a whole walk
    int* by_lag,                       // (series, cell, lag)
    int width, int cells, int radii, int delay, int theiler, int groups, int parts, int begin, int end) {
    constexpr bool IN_ROWS = JOB == ROWS || JOB == WHITE_ROWS;
    const Place place = place_of_block(groups, parts);
    const int thread = threadIdx.x, first = place.group * CELLS, here = min(CELLS, cells - first);
    const long long first_cell = (long long)place.series * cells + first;
    const Value* x = values + (long long)place.series * (width + TILE);
    const int length = lengths[place.series], first_dimension = first / radii;
    const int line = (IN_ROWS ? 0 : max(theiler, 1)) + place.part * THREADS + thread;
    const Count copies = JOB == DIAGONALS ? 2 : 1;  // a diagonal has its mirror image
    if (line - thread >= length && place.part) return;

    for (int cell = thread; cell < here; cell += THREADS) cell_limits[cell] = limits[first_cell + cell];
    for (int at = thread; at < here * (TILE + 1); at += THREADS) bins[at / (TILE + 1)][at % (TILE + 1)] = 0;
    __syncthreads();

    for (int start = begin; start < min(end, length + 1 - (IN_ROWS ? 0 : line)); start += TILE) {
        Tile<!IN_ROWS> tile{x + start, x + line + (IN_ROWS ? 0 : start)};
        const unsigned kept = JOB == ROWS ? ~band(start, line, theiler) : ~0u;
        long long own = first_cell * width + line;
        for (int cell = 0, d = first_dimension; cell < here; ++d) {
            // A tile that holds none of the line's pairs, but follows the last, closes its run.
            const int points = length - windows[d], room = points - start - (IN_ROWS ? 0 : line);
            if (room < 0 || line >= points) break;
            tile.extend_to(windows[d], delay);
            const unsigned valid = kept & low_bits(room);
            const int stop = min(here, (d + 1) * radii - first);
#pragma unroll 1
            for (; cell < stop; ++cell, own += width) {
                const int entering = JOB == PAIRS ? 0 : open_runs[own];
                const unsigned recurrent = tile.below(cell_limits[cell]);
                const unsigned word = (JOB == WHITE_ROWS ? ~recurrent : recurrent) & valid;
                if (!(word | entering)) continue;
                if (JOB == PAIRS) atomicAdd(&bins[cell][thread % WARP], unsigned(__popc(word)));
                if (JOB == DIAGONALS) by_lag[own] += __popc(word);
                if (JOB != PAIRS) open_runs[own] = count_runs(word, entering, bins[cell], counts + (own - line), copies);
            }
        }
    }

    __syncthreads();
    for (int at = thread; at < here * (TILE + 1); at += THREADS) {
        const int cell = at / (TILE + 1), bin = at % (TILE + 1);
        const long long target = JOB == PAIRS ? first_cell + cell : (first_cell + cell) * width + bin;
        if (const unsigned found = bins[cell][bin]) atomicAdd(&counts[target], copies * found);
    }
    const bool counts_identity = JOB == DIAGONALS && !(theiler || place.part || begin);
    for (int cell = thread; counts_identity && cell < here; cell += THREADS) {
        const int points = length - windows[(first + cell) / radii];
        if (points <= 0 || cell_limits[cell] == 0) continue;
        by_lag[(first_cell + cell) * width] = points;
        atomicAdd(&counts[(first_cell + cell) * width + points], Count(1));
    }
}

[[maybe_unused]] constexpr int RESIDENT_BLOCKS = sizeof(Value) == 8 && NORM == MAXIMUM ? 2 : 0;  // 0: any

#define KERNEL(name, JOB)                                                                          \
    extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS) name(                   \
        const Value* __restrict__ values, const int* __restrict__ lengths,                         \
        const int* __restrict__ windows, const Value* __restrict__ limits, Count* counts,          \
        int* open_runs, int* by_lag, int width, int cells, int radii, int delay, int theiler,      \
        int groups, int parts, int begin, int end) {                                               \
        scan<JOB>(values, lengths, windows, limits, counts, open_runs, by_lag, width, cells,       \
                  radii, delay, theiler, groups, parts, begin, end);                               \
    }

KERNEL(count_pairs, PAIRS)
KERNEL(count_diagonals, DIAGONALS)
KERNEL(count_rows, ROWS)
KERNEL(count_white_rows, WHITE_ROWS)
