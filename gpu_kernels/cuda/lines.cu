// Recurrence counts and line histograms.
//
// A warp walks along one line of the matrix, 32 pairs at a time. Each lane's distance grows with
// the dimension, and a ballot turns it into one word for each cell (dimension, radius). Each word
// goes to the lane that owns that cell, which counts its runs. Lanes thus never share a counter
// or a shared-memory bank, and no part of the matrix is stored.

constexpr int THREADS = 256, WARPS = THREADS / WARP;
constexpr int CELLS_PER_LANE = 4, CELLS = CELLS_PER_LANE * WARP;
constexpr int SHORT = 32;  // lines up to this length are counted in shared memory first
constexpr int PAIRS = 0, ROWS = 2;  // the jobs, with DIAGONALS = 1

extern "C" __global__ void __launch_bounds__(THREADS) count_lines(
    const Value* __restrict__ values,  // (series, width)
    const int* __restrict__ lengths,
    const int* __restrict__ windows,   // (dimension): (m - 1) * delay
    const Value* __restrict__ limits,  // (series, dimension, radius)
    Count* counts,                     // PAIRS: (series, cell). DIAGONALS: (series, cell, width)
    Count* histograms,                 // (series, cell, width)
    int width, int cells, int radii, int delay, int job, int theiler, int groups, int parts) {
    __shared__ Value cell_limit[CELLS];
    __shared__ int cell_window[CELLS];
    __shared__ unsigned short_lines[SHORT][CELLS];

    const Place place = place_of_block(groups, parts);
    const int thread = threadIdx.x, lane = thread % WARP;
    const int here = min(CELLS, cells - place.group * CELLS);
    const long long first_cell = (long long)place.series * cells + place.group * CELLS;
    const Value* x = values + (long long)place.series * width;
    const int length = lengths[place.series];

    for (int cell = thread; cell < here; cell += THREADS) {
        cell_limit[cell] = limits[first_cell + cell];
        cell_window[cell] = windows[(place.group * CELLS + cell) / radii];
    }
    for (int at = thread; at < SHORT * CELLS; at += THREADS) short_lines[at / CELLS][at % CELLS] = 0;
    __syncthreads();

    auto record = [&](int cell, int line_length, unsigned copies) {
        if (line_length <= SHORT) atomicAdd(&short_lines[line_length - 1][cell], copies);
        else atomicAdd(&histograms[(first_cell + cell) * width + line_length], Count(copies));
    };

    const int most_points = length - cell_window[0];
    // Lines are dealt out in turn, so that every warp gets long and short diagonals.
    const int first_line = (job == ROWS ? 0 : theiler) + place.part * WARPS + thread / WARP;
    for (int line = first_line; line < most_points; line += parts * WARPS) {
        int open_run[CELLS_PER_LANE] = {}, recurrences[CELLS_PER_LANE] = {};
        const int line_length = job == ROWS ? most_points : most_points - line;
        const unsigned copies = job == ROWS || line == 0 ? 1 : 2;  // a diagonal and its mirror image
        // Going one position past the end closes the last run.
        for (int start = 0; start <= line_length; start += WARP) {
            const int i = start + lane, j = job == ROWS ? line : i + line;
            const bool kept = job != ROWS || abs(i - j) >= theiler;
            const int room = kept ? length - max(i, j) : 0;
            Value distance = 0;
            int offset = 0;
#pragma unroll
            for (int slot = 0; slot < CELLS_PER_LANE; ++slot) {
                unsigned word = 0;
                for (int cell = slot * WARP; cell < min(here, (slot + 1) * WARP); ++cell) {
                    for (; offset <= cell_window[cell]; offset += delay) {
                        distance = offset < room ? extend(distance, x[i + offset], x[j + offset])
                                                 : TOO_FAR;
                    }
                    const unsigned votes = __ballot_sync(ALL_LANES, distance < cell_limit[cell]);
                    if (cell % WARP == lane) word = votes;
                }
                recurrences[slot] += __popc(word);
                if (job == PAIRS) continue;
                // An edge is a bit that differs from the one before. `open_run` is the length of
                // the run that enters this word.
                bool inside = open_run[slot] > 0;
                int run_start = -open_run[slot];
                for (unsigned edges = word ^ (word << 1 | inside); edges; edges &= edges - 1) {
                    const int position = __ffs(edges) - 1;
                    if (inside) record(slot * WARP + lane, position - run_start, copies);
                    run_start = position;
                    inside = !inside;
                }
                open_run[slot] = inside ? WARP - run_start : 0;
            }
        }
#pragma unroll
        for (int slot = 0; slot < CELLS_PER_LANE; ++slot) {
            const long long cell = first_cell + slot * WARP + lane;
            if (job == ROWS || recurrences[slot] == 0) continue;
            if (job == PAIRS) atomicAdd(&counts[cell], Count(recurrences[slot]));
            else counts[cell * width + line] = recurrences[slot];
        }
    }

    __syncthreads();
    for (int at = thread; at < SHORT * CELLS; at += THREADS) {
        const unsigned lines = short_lines[at / CELLS][at % CELLS];
        if (lines) atomicAdd(&histograms[(first_cell + at % CELLS) * width + at / CELLS + 1], Count(lines));
    }
}
