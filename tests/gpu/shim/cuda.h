// The part of CUDA C++ that the kernels use, for g++. See runtime.cpp.
#pragma once
#include <stdlib.h>
#include <string.h>
#include <utility>

struct Index { unsigned x; };
extern Index threadIdx, blockIdx, gridDim;

enum Wait { RUNNABLE, BARRIER, BALLOT, SHUFFLE, EXITED };
unsigned long long shim_wait(Wait, int line, unsigned mask, unsigned long long value, int step);

#define __global__
#define __device__
#define __launch_bounds__(...)
// A section of its own lets the runtime fill shared memory with rubbish before each block.
#define __shared__ static __attribute__((section("shim_shared")))
#define __syncthreads() shim_wait(BARRIER, __LINE__, 0, 0, 0)
#define __ballot_sync(mask, vote) unsigned(shim_wait(BALLOT, __LINE__, mask, bool(vote), 0))
#define __shfl_xor_sync(mask, value, step) shim_shuffle(__LINE__, mask, value, step)

template <class T> T shim_shuffle(int line, unsigned mask, T value, int step) {
    unsigned long long bits = 0;
    memcpy(&bits, &value, sizeof value);
    bits = shim_wait(SHUFFLE, line, mask, bits, step);
    memcpy(&value, &bits, sizeof value);
    return value;
}

// Threads switch only where they wait, so these are atomic as they stand.
template <class T> T atomicAdd(T* at, T value) { T old = *at; *at = old + value; return old; }
template <class T> T atomicMax(T* at, T value) { T old = *at; if (value > old) *at = value; return old; }

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __ffs(unsigned word) { return __builtin_ffs(word); }
inline long long __double_as_longlong(double value) { long long bits; memcpy(&bits, &value, 8); return bits; }

// A kernel's parameters as the compiler sees them: "*" for a pointer, then kind and bytes.
template <class T> struct Code {
    static void write(char*& at) {
        *at++ = std::is_same_v<T, bool> ? 'b' : std::is_floating_point_v<T> ? 'f' : 'i';
        *at++ = '0' + sizeof(T);
        *at++ = ' ';
    }
};
template <class T> struct Code<T*> {
    static void write(char*& at) { *at++ = '*'; Code<std::remove_cv_t<T>>::write(at); }
};
template <class... P> void shim_describe(void (*)(P...), char* at) { (Code<P>::write(at), ...); }

template <class... P, size_t... I>
void shim_call(void (*kernel)(P...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<P*>(arguments[I])...);
}
template <class... P> void shim_call(void (*kernel)(P...), void** arguments) {
    shim_call(kernel, arguments, std::index_sequence_for<P...>());
}

#define SHIM_EXPORT(kernel) \
    extern "C" void describe_##kernel(char* text) { shim_describe(kernel, text); } \
    extern "C" void call_##kernel(void** arguments) { shim_call(kernel, arguments); }

#define SHIM_SHARED_MEMORY \
    extern char __start_shim_shared[] __attribute__((weak, visibility("hidden"))); \
    extern char __stop_shim_shared[] __attribute__((weak, visibility("hidden"))); \
    extern "C" char* shared_start() { return __start_shim_shared; } \
    extern "C" long shared_bytes() { return __stop_shim_shared - __start_shim_shared; }
