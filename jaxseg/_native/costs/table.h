// The costs and bounds of _families/gradient/costs.py, four fitted models at a time.
#pragma once

#include <vector>

#include "../simd.h"

namespace jaxseg {

class TableCosts {
 public:
  static constexpr int kClasses = 0;  // A table's fits are not maximised, so it has no split bound.

  // `models` is a multiple of four.
  TableCosts(int models, bool credits) : models_(models), width_(models * (credits ? 2 : 1)) {}

  JAXSEG_INLINE void reset(const double* values, int length, const double* codes, int) {
    codes_ = codes;
    sums_.resize(std::size_t(length + 1) * width_);
    for (int j = 0; j < models_; j += kPack) {
      Pack sum = {};
      for (int t = 0; t <= length; ++t) {
        double* row = &sums_[std::size_t(t) * width_ + j];
        store(row, sum);
        if (t == length) break;
        const double* terms = values + std::size_t(t) * width_ + j;
        if (width_ > models_) store(row + models_, sum + load(terms + models_));
        sum += load(terms);
      }
    }
    slack_ = to_stop(length)[0] / length;
  }

  double slack() const { return slack_; }
  int highest_order() const { return 0; }
  int shortest_bound() const { return 1; }
  JAXSEG_INLINE void prefetch(int start, int) const { __builtin_prefetch(to_start(start)); }

  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int) const {
    const Pack log_size = log(to_pack(stops) - to_pack(starts));
    Pack costs;
    for (int k = 0; k < kPack; ++k) {
      const double *early = to_start(starts[k]), *late = to_stop(stops[k]);
      Pack best = splat(kInfinity);
      for (int j = 0; j < models_; j += kPack) {
        const Pack code = load(codes_ + j) + load(codes_ + models_ + j) * log_size[k];
        best = min(load(late + j) - load(early + j) + code, best);
      }
      costs[k] = least(best);
    }
    return costs;
  }

  using Bound = FlatBound;
  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int*, int, Bound& out) const {
    out.at_shortest = out.at_longest = exact(starts, stops, 0);
  }

 private:
  JAXSEG_INLINE const double* to_stop(int t) const { return &sums_[std::size_t(t) * width_]; }
  JAXSEG_INLINE const double* to_start(int t) const { return to_stop(t) + width_ - models_; }

  const int models_, width_;
  const double* codes_ = nullptr;
  double slack_ = 0;
  Numbers sums_;
};

}  // namespace jaxseg
