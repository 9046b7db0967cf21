// Nearest neighbours, and their distances after some steps.
//
// Each thread is one base point, and keeps a sorted list of its nearest candidates for each of a
// few dimensions. All threads read the same candidate at once. The lists lie in shared memory
// where they fit, and else in `long_distances` and `long_indices`.

constexpr int THREADS = 128;
constexpr int DIMENSIONS = 4;  // at most, for each block
constexpr int SLOTS = 28;      // list entries in shared memory for each thread

extern "C" __global__ void __launch_bounds__(THREADS) evolved_neighbours(
    const Value* __restrict__ values,  // (series, width)
    const int* __restrict__ lengths,
    const int* __restrict__ windows,  // (dimension): (m - 1) * delay
    const int* __restrict__ times,
    Value* long_distances, int* long_indices,     // (block, slot, thread)
    int* chosen, double* before, double* after,   // (series, dimension, time, rank, width)
    int width, int dimensions, int time_count, int delay, int count, int depth,
    int group_size, int groups, int parts) {
    __shared__ Value short_distances[SLOTS][THREADS];
    __shared__ int short_indices[SLOTS][THREADS];

    const Place place = place_of_block(groups, parts);
    const int thread = threadIdx.x, base = place.part * THREADS + thread;
    const int first = place.group * group_size, here = min(group_size, dimensions - first);
    const Value* x = values + (long long)place.series * width;
    const int length = lengths[place.series], usable = length - times[0];
    if (base + windows[first] >= usable) return;

    const bool fits = group_size * depth <= SLOTS;
    const long long own = (long long)blockIdx.x * group_size * depth * THREADS + thread;
    auto distance_at = [&](int slot) -> Value& {
        return fits ? short_distances[slot][thread] : long_distances[own + slot * THREADS];
    };
    auto index_at = [&](int slot) -> int& {
        return fits ? short_indices[slot][thread] : long_indices[own + slot * THREADS];
    };

    int window[DIMENSIONS];
    Value farthest[DIMENSIONS];
#pragma unroll
    for (int d = 0; d < DIMENSIONS; ++d) {
        window[d] = d < here ? windows[first + d] : length;
        farthest[d] = TOO_FAR;
    }
    for (int slot = 0; slot < here * depth; ++slot) distance_at(slot) = TOO_FAR;

    for (int candidate = 0; candidate + window[0] < usable; ++candidate) {
        Value distance = 0;
        int offset = 0;
#pragma unroll
        for (int d = 0; d < DIMENSIONS; ++d) {
            if (max(base, candidate) + window[d] >= usable) continue;
            for (; offset <= window[d]; offset += delay) {
                distance = extend(distance, x[base + offset], x[candidate + offset]);
            }
            if (distance >= farthest[d] || abs(base - candidate) <= window[d]) continue;
            // Candidates come in order, so a tie stays behind.
            int slot = (d + 1) * depth - 1;
            for (; slot > d * depth && distance < distance_at(slot - 1); --slot) {
                distance_at(slot) = distance_at(slot - 1);
                index_at(slot) = index_at(slot - 1);
            }
            distance_at(slot) = distance;
            index_at(slot) = candidate;
            farthest[d] = distance_at((d + 1) * depth - 1);
        }
    }

    // For each time, the first listed neighbours that can be evolved that far.
    for (int d = 0; d < here; ++d) {
        const int own_window = windows[first + d];
        for (int t = 0; t < time_count; ++t) {
            const int time = times[t];
            const long long list = ((long long)place.series * dimensions + first + d) * time_count + t;
            int found = 0;
            for (int slot = d * depth; slot < (d + 1) * depth && found < count; ++slot) {
                if (distance_at(slot) == TOO_FAR) break;
                const int neighbour = index_at(slot);
                if (max(base, neighbour) + time + own_window >= length) continue;
                const long long at = (list * count + found++) * width + base;
                chosen[at] = neighbour;
                before[at] = distance_at(slot);
                after[at] = distance_of(x, base + time, neighbour + time, own_window, delay);
            }
        }
    }
}
