// The costs and bounds of _families/levels/costs.py, for four segments at a time.
#pragma once

#include <cmath>
#include <vector>

#include "../simd.h"

namespace jaxseg {

class LevelCosts {
 public:
  LevelCosts(int edge, bool code_level, double ridge)
      : edge_(edge), level_code_(code_level ? 0.5 : 0), ridge_(ridge * kEpsilon) {}

  JAXSEG_INLINE void reset(const double* values, int length, const double* weight, int) {
    values_ = values, weight_ = *weight;
    for (int size = codes_.size(); size <= length; ++size) {
      codes_.push_back(size ? level_code_ * std::log(size) : 0);
    }
    sums_.resize(std::size_t(length + 1) * kPack);
    Pack sum = {}, error = {};
    for (int t = 0; t <= length; ++t) {
      store(&sums_[std::size_t(t) * kPack], Pack{sum[0], sum[1], error[0], error[1]});
      const double v = t < length ? values[std::size_t(t) * kWidth] : 0;
      add_exactly(Pack{v, v * v}, sum, error);
    }
  }

  double slack() const { return 0.5; }
  int highest_order() const { return 0; }
  int shortest_bound() const { return edge_ + 1; }
  JAXSEG_INLINE void prefetch(int start, int) const { __builtin_prefetch(sums(start)); }

  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int) const {
    return with_edge(starts, stops) + code(starts, stops);
  }

  using Bound = FlatBound;
  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int*, int, Bound& out) const {
    Pack rows, mean;
    out.at_shortest = out.at_longest = body(starts, stops, rows, mean) + code(starts, stops);
  }

  // For anchors.h and sieve.h.
  static constexpr int kClasses = 1;
  int classes() const { return edge_ < kLongestEdge; }
  int edge() const { return edge_; }
  double variances() const { return 0; }
  double least_rate() const { return 0; }
  double price(int, double log_length) const { return level_code_ * log_length; }

  JAXSEG_INLINE void fits(const int* starts, const int* stops, bool leading, Pack* out) const {
    // A segment's later rows have their lags inside it, and so have no edge.
    int firsts[kPack];
    for (int k = 0; k < kPack; ++k) firsts[k] = starts[k] - (leading ? 0 : edge_);
    Pack rows, mean;
    *out = leading ? with_edge(starts, stops) : body(firsts, stops, rows, mean);
    for (int k = 0; k < kPack; ++k) (*out)[k] -= ridge_ * (sums(stops[k])[1] - sums(starts[k])[1]);
  }

 private:
  static constexpr int kWidth = 3, kLongestEdge = 32;

  JAXSEG_INLINE const double* sums(int t) const { return &sums_[std::size_t(t) * kPack]; }

  JAXSEG_INLINE Pack code(const int* starts, const int* stops) const {
    const auto at = [&](int k) { return codes_[stops[k] - starts[k]]; };
    return Pack{at(0), at(1), at(2), at(3)};
  }

  JAXSEG_INLINE Pack with_edge(const int* starts, const int* stops) const {
    Pack rows, mean;
    const Pack cost = body(starts, stops, rows, mean);
    const auto at = [&](int k, int c) { return values_[std::size_t(starts[k]) * kWidth + c]; };
    const Pack miss = mean - Pack{at(0, 1), at(1, 1), at(2, 1), at(3, 1)};
    const Pack fixed = {at(0, 2), at(1, 2), at(2, 2), at(3, 2)};
    return cost + fixed + 0.5 * rows * weight_ / (rows + weight_) * miss * miss;
  }

  // The cost of the rows whose lags lie inside the segment.
  JAXSEG_INLINE Pack body(const int* starts, const int* stops, Pack& rows, Pack& mean) const {
    Pack windows[kPack], parts[kPack];
    for (int k = 0; k < kPack; ++k) {
      windows[k] = load(sums(stops[k])) - load(sums(starts[k] + edge_));
    }
    transpose(windows, parts);
    const Pack size = to_pack(stops) - to_pack(starts);
    const Pack total = parts[0] + parts[2], energy = parts[1] + parts[3];
    rows = size - double(edge_), mean = total / rows;
    return 0.5 * max(energy - mean * total, ridge_ * energy);
  }

  const int edge_;
  const double level_code_, ridge_;
  const double* values_ = nullptr;
  double weight_ = 0;
  Numbers sums_, codes_;
};

}  // namespace jaxseg
