// `DevianceCosts` of _families/rates/costs.py, for four segments at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "../simd.h"

namespace jaxseg {

class RateCosts {
 public:
  JAXSEG_INLINE void reset(const double* values, int length, const double* constants, int) {
    if (constants[1] != settled_) half_logs_.clear();
    parameters_ = constants[0], settled_ = constants[1];
    for (int size = half_logs_.size(); size <= length; ++size) {
      half_logs_.push_back(0.5 * std::log(std::max(size, settled_)));
    }
    sums_.resize(std::size_t(length + 1) * 2 * kPack), alone_.resize(length + 1);
    Pack sum = {}, error = {};
    double alone = 0;
    for (int t = 0; t <= length; ++t) {
      store(&sums_[std::size_t(t) * 2 * kPack], sum);
      store(&sums_[(std::size_t(t) * 2 + 1) * kPack], error);
      alone_[t] = alone;
      if (t == length) break;
      add_exactly(load(values + std::size_t(t) * kWidth), sum, error);
      alone += values[std::size_t(t) * kWidth + kPack];
    }
  }

  double slack() const { return 0.5; }
  int highest_order() const { return 0; }
  int shortest_bound() const { return 1; }
  JAXSEG_INLINE void prefetch(int start, int) const { __builtin_prefetch(sums(start)); }

  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int) const {
    Pack rows[kPack], s[kPack], rest;
    for (int k = 0; k < kPack; ++k) {
      const double *early = sums(starts[k]), *late = sums(stops[k]);
      rows[k] = (load(late) - load(early)) + (load(late + kPack) - load(early + kPack));
      rest[k] = parameters_ * half_logs_[stops[k] - starts[k]] -
                (alone_[stops[k]] - alone_[starts[k]]);
    }
    transpose(rows, s);
    for (Pack& sum : s) sum = max(sum, splat(kTiny));
    return s[0] * log1p(s[1] / s[0]) + s[1] * log1p(s[0] / s[1]) + s[2] * log(s[3] / s[2]) + rest;
  }

  using Bound = FlatBound;
  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int*, int, Bound& out) const {
    out.at_shortest = out.at_longest = exact(starts, stops, 0);
  }

  // For anchors.h and sieve.h.
  static constexpr int kClasses = 1;
  int classes() const { return kClasses; }
  int edge() const { return 0; }
  double variances() const { return 0; }
  double least_rate() const { return 0; }
  double price(int, double log_length) const { return 0.5 * parameters_ * log_length; }

  JAXSEG_INLINE void fits(const int* starts, const int* stops, bool, Pack* out) const {
    *out = exact(starts, stops, 0);
    for (int k = 0; k < kPack; ++k) (*out)[k] -= parameters_ * half_logs_[stops[k] - starts[k]];
  }

 private:
  static constexpr int kWidth = 5;
  static constexpr double kTiny = 1e-200;

  JAXSEG_INLINE const double* sums(int t) const { return &sums_[std::size_t(t) * 2 * kPack]; }

  // The second term puts back what rounding took from 1 + x.
  static JAXSEG_INLINE Pack log1p(Pack x) {
    const Pack sum = 1 + x;
    return log(sum) + (x - (sum - 1)) / sum;
  }

  double parameters_ = 0;
  int settled_ = 0;
  Numbers sums_, alone_, half_logs_;
};

}  // namespace jaxseg
