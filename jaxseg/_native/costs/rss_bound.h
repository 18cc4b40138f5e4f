// The bound of a cost L/2 log(scale M / L), where M is the least over the orders of a weighted RSS.
#pragma once

#include "../simd.h"

namespace jaxseg {

template <class Costs>
struct RssBound {
  Pack shortest, longest, log_shortest, log_longest, least, weighted[Costs::kHighestOrder + 2];
  int order;

  JAXSEG_INLINE Line line() const {
    const Pack log_rss = log(least * Costs::kScale);
    return {0.5 * shortest * (log_rss - log_shortest), 0.5 * longest * (log_rss - log_longest)};
  }

  // For each gap, the highest order whose own line is within it of the lowest.
  JAXSEG_INLINE void ceilings(const Pack* gaps, Bits* highest) const {
    Pack limits[kQuarters], lowest = splat(kInfinity);
    for (int q = 0; q < kQuarters; ++q) {
      // At least `least` times exp(2 gap / shortest), for a gap that is not negative.
      limits[q] = least * (shortest + gaps[q]) / max(shortest - gaps[q], Pack{});
    }
    Bits beyond[kQuarters] = {};
    for (int p = order; p > 0; --p) {
      lowest = min(weighted[p], lowest);
      for (int q = 0; q < kQuarters; ++q) beyond[q] += (Bits)(lowest > limits[q]);
    }
    for (int q = 0; q < kQuarters; ++q) highest[q] = beyond[q] + order;
  }
};

}  // namespace jaxseg
