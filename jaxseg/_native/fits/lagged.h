// The two passes over the rows that a least-squares fit needs; see _families/lagged.py.
//
// The variables of row t are a constant, the lags from 1 to `order`, t, and the value itself.
#pragma once

#include <algorithm>
#include <cstdint>

#include "../simd.h"

namespace jaxseg {

constexpr int kMostVariables = 35, kMostCells = kMostVariables * kMostVariables;

// Adds the weighted products of the variables in [first, stop) to the lower triangle of `gram`.
// `values` has `order` values before its row zero.
JAXSEG_INLINE void add_products(const double* values, const double* weights, int order,
                                std::int64_t first, std::int64_t stop, double* gram) {
  // Summing by blocks keeps the rows in the cache, and the rounding error of long sums small.
  constexpr int kBlock = 256;
  const int side = order + 3;
  double ones[kBlock], times[kBlock], weighted[kBlock];
  const double* columns[kMostVariables + kPack];
  for (; first < stop; first += kBlock) {
    const int count = std::min<std::int64_t>(kBlock, stop - first), whole = count / kPack * kPack;
    for (int t = 0; t < count; ++t) ones[t] = 1, times[t] = double(first) + t;
    std::fill_n(columns, side + kPack, ones);
    for (int lag = 1; lag <= order; ++lag) columns[lag] = values + first - lag;
    columns[side - 2] = times, columns[side - 1] = values + first;
    for (int i = 0; i < side; ++i) {
      for (int t = 0; t < count; ++t) weighted[t] = weights[first + t] * columns[i][t];
      for (int j = 0; j <= i; j += kPack) {
        Pack sums[kPack] = {}, lanes[kPack];
        for (int t = 0; t < whole; t += kPack) {
          const Pack own = load(weighted + t);
          JAXSEG_UNROLL for (int k = 0; k < kPack; ++k) sums[k] += own * load(columns[j + k] + t);
        }
        transpose(sums, lanes);
        const Pack totals = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
        for (int k = 0; k < kPack && j + k <= i; ++k) {
          double total = totals[k];
          for (int t = whole; t < count; ++t) total += weighted[t] * columns[j + k][t];
          gram[i * side + j + k] += total;
        }
      }
    }
  }
}

// Writes the product of `filter` with the variables of each row in [first, stop).
JAXSEG_INLINE void apply_filter(const double* values, const double* filter, int order,
                                std::int64_t first, std::int64_t stop, double* __restrict out) {
  const double level = filter[0], slope = filter[order + 1], own = filter[order + 2];
  for (std::int64_t t = first; t < stop; ++t) out[t] = level + slope * int(t) + own * values[t];
  for (int lag = 1; lag <= order; ++lag) {
    if (const double weight = filter[lag]; weight != 0) {
      for (std::int64_t t = first; t < stop; ++t) out[t] += weight * values[t - lag];
    }
  }
}

}  // namespace jaxseg
