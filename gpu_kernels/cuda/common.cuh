// Put before every kernel file. The launcher defines VALUE (int or double) and NORM.

typedef VALUE Value;
typedef unsigned long long Count;

[[maybe_unused]] constexpr int EUCLIDEAN = 0, MAXIMUM = 1;
[[maybe_unused]] constexpr int WARP = 32;
[[maybe_unused]] constexpr unsigned ALL_LANES = 0xffffffffu;
// Above every distance: the launcher uses int only where that holds.
[[maybe_unused]] constexpr Value TOO_FAR = Value(sizeof(Value) == 4 ? 2147483647.0 : 1e308);

// The distance after one more coordinate, whose values are a and b.
__device__ inline Value extend(Value distance, Value a, Value b) {
    const Value difference = a - b;
    if (NORM == EUCLIDEAN) return distance + difference * difference;
    const Value size = difference < 0 ? -difference : difference;
    if (NORM == MAXIMUM) return size > distance ? size : distance;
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

// Blocks are numbered by series, then by group of settings, then by part of the series.
struct Place {
    int series, group, part;
};

__device__ inline Place place_of_block(int groups, int parts) {
    const int block = blockIdx.x;
    return {block / parts / groups, block / parts % groups, block % parts};
}
