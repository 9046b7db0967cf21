// Put before every kernel file. The launcher defines VALUE (int or double) and NORM.
//
// A kernel whose work grows faster than its input ends with the arguments `begin` and `end`. It
// does that stretch of its walk, so that the launcher can keep every launch short.
//
// Where `__launch_bounds__` names a number of resident blocks, that keeps the compiler from spilling
// registers to fit more.

typedef VALUE Value;
typedef unsigned long long Count;

[[maybe_unused]] constexpr int EUCLIDEAN = 0, MAXIMUM = 1;
[[maybe_unused]] constexpr int THREADS = 128, WARP = 32, WARPS = THREADS / WARP;
[[maybe_unused]] constexpr unsigned ALL_LANES = 0xffffffffu;
// Above every distance: the launcher uses int only where that holds.
[[maybe_unused]] constexpr Value TOO_FAR = Value(sizeof(Value) == 4 ? 2147483647.0 : 1e308);

__device__ inline Value larger(Value a, Value b) { return a > b ? a : b; }

// The distance after one more coordinate, whose values are a and b.
__device__ inline Value extend(Value distance, Value a, Value b) {
    const Value difference = a - b;
    if (NORM == EUCLIDEAN) return distance + difference * difference;
    const Value size = difference < 0 ? -difference : difference;
    if (NORM == MAXIMUM) return larger(size, distance);
    return distance + size;
}

// The distance between the points i and j, whose last coordinates lie `window` further on.
__device__ inline Value distance_of(const Value* x, int i, int j, int window, int delay) {
    Value distance = 0;
    for (int offset = 0; offset <= window; offset += delay) {
        distance = extend(distance, x[i + offset], x[j + offset]);
    }
    return distance;
}

template <class Number> __device__ Number warp_sum(Number value) {
    for (int step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
    return value;
}

// Doubles of at least 0 have the same order as their bit patterns.
__device__ inline void raise_to(double* largest, double value) {
    if (value > 0) atomicMax((Count*)largest, (Count)__double_as_longlong(value));
}

// Its top bit is the sign.
__device__ inline unsigned high_word(int value) { return value; }
__device__ inline unsigned high_word(double value) { return __double2hiint(value); }

// A word with its lowest `count` bits set, for any count.
__device__ inline unsigned low_bits(int count) { return __funnelshift_lc(~0u, 0, max(count, 0)); }

// The bits of the positions from `start` on that are nearer to `centre` than `reach`.
__device__ inline unsigned band(int start, int centre, int reach) {
    return low_bits(centre + reach - start) & ~low_bits(centre - reach + 1 - start);
}

[[maybe_unused]] constexpr int TILE = 32;

// The distances of the pairs (a + t, b + STEP * t), in registers. They grow with the dimension.
// Pairs past a series' end read its padding, and are masked by whoever uses them.
template <int STEP> struct Tile {
    const Value *a, *b;
    Value distances[TILE] = {};
    int offset = 0;

    __device__ void extend_to(int window, int delay) {
#pragma unroll 1
        for (; offset <= window; offset += delay) {
            const Value *own = a + offset, *other = b + offset;
#pragma unroll
            for (int t = 0; t < TILE; ++t) distances[t] = extend(distances[t], own[t], other[STEP * t]);
        }
    }

    __device__ Value largest_of_first(int count, Value best) const {
#pragma unroll
        for (int t = 0; t < TILE; ++t) best = t < count ? larger(best, distances[t]) : best;
        return best;
    }

    // Bit t says whether distance t is below the limit: two instructions for each.
    __device__ unsigned below(Value limit) const {
        unsigned word = 0;
#pragma unroll
        for (int t = TILE - 1; t >= 0; --t) word = __funnelshift_l(high_word(distances[t] - limit), word, 1);
        return word;
    }
};

// Blocks are numbered by series, then by group of settings, then by part of the series.
struct Place {
    int series, group, part;
};

__device__ inline Place place_of_block(int groups, int parts) {
    const int block = blockIdx.x;
    return {block / parts / groups, block / parts % groups, block % parts};
}
