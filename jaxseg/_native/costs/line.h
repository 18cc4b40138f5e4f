// `LineCosts` of _families/levels/line_costs.py, for four segments at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "../simd.h"

namespace jaxseg {

class LineCosts {
 public:
  explicit LineCosts(double ridge) : ridge_(ridge * kEpsilon) {}

  JAXSEG_INLINE void reset(const double* values, int length, const double* constants,
                           int min_size) {
    values_ = values, must_trend_ = constants[1] > 0, trend_code_ = constants[2];
    must_start_afresh_ = constants[4] > 0;
    edge_ = int(constants[3]), trend_length_ = min_size + kRowsAParameter;
    for (int size = half_logs_.size(); size <= length; ++size) {
      half_logs_.push_back(0.5 * std::log(std::max(size, kSettled)));
    }
    sums_.resize(std::size_t(length + 1) * 2 * kColumns);
    Pack sum[2] = {}, error[2] = {};
    for (int t = 0; t <= length; ++t) {
      double* row = &sums_[std::size_t(t) * 2 * kColumns];
      store(row, sum[0]), store(row + kPack, sum[1]);
      store(row + kColumns, error[0]), store(row + kColumns + kPack, error[1]);
      if (t == length) break;
      const double z = values[std::size_t(t) * kWidth], w = values[std::size_t(t) * kWidth + 1];
      add_exactly(w * Pack{1, z, z * z, double(t)}, sum[0], error[0]);
      add_exactly(w * Pack{t * z, double(t) * t}, sum[1], error[1]);
    }
  }

  double slack() const { return 0.5; }
  int highest_order() const { return 0; }
  int shortest_bound() const { return edge_ + 1; }
  JAXSEG_INLINE void prefetch(int start, int) const {
    __builtin_prefetch(sums(start)), __builtin_prefetch(sums(start) + kColumns);
  }

  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int) const {
    const Pack size = to_pack(stops) - to_pack(starts), half_log = half_logs(starts, stops);
    const Pack cost = least(starts, stops, size, half_log);
    if (!edge_) return cost;
    int firsts[kPack];
    Pack price;
    for (int k = 0; k < kPack; ++k) {
      firsts[k] = std::min(starts[k] + edge_, stops[k] - 1);
      price[k] = values_[std::size_t(starts[k]) * kWidth + 3];
    }
    const Pack fresh = least(firsts, stops, size, half_log) + price * double(edge_);
    return size > double(edge_) ? (must_start_afresh_ ? fresh : min(fresh, cost)) : cost;
  }

  using Bound = FlatBound;
  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int* longest, int,
                           Bound& out) const {
    int firsts[kPack];
    for (int k = 0; k < kPack; ++k) firsts[k] = starts[k] + edge_;
    out.at_shortest = out.at_longest =
        least(firsts, stops, to_pack(longest), half_logs(starts, stops));
  }

  // For anchors.h and sieve.h. The classes are a level and a line.
  static constexpr int kClasses = 2, kLongestEdge = 32;
  int classes() const { return edge_ < kLongestEdge ? kClasses : 0; }
  int edge() const { return edge_; }
  double variances() const { return 0; }
  double least_rate() const { return 0; }
  double price(int sloped, double log_length) const {
    return sloped ? log_length + trend_code_ : must_trend_ ? kInfinity : 0.5 * log_length;
  }

  JAXSEG_INLINE void fits(const int* starts, const int* stops, bool leading, Pack* out) const {
    out[0] = out[1] = splat(kInfinity);
    for (int fresh = 0; fresh <= (leading && edge_); ++fresh) {
      int firsts[kPack];
      Pack paid = {};
      for (int k = 0; k < kPack; ++k) {
        firsts[k] = starts[k] + fresh * edge_;
        if (fresh) paid[k] = edge_ * values_[std::size_t(starts[k]) * kWidth + 3];
      }
      const Errors found = errors(firsts, stops);
      out[0] = min(found.flat - found.rounding + paid, out[0]);
      out[1] = min(found.sloped - found.rounding + paid, out[1]);
    }
  }

 private:
  static constexpr int kWidth = 4, kColumns = 8, kSettled = 20, kRowsAParameter = 4;

  JAXSEG_INLINE const double* sums(int t) const { return &sums_[std::size_t(t) * 2 * kColumns]; }

  JAXSEG_INLINE Pack half_logs(const int* starts, const int* stops) const {
    Pack found;
    for (int k = 0; k < kPack; ++k) found[k] = half_logs_[stops[k] - starts[k]];
    return found;
  }

  // Half the squared errors about a level and about a line, and the size of their rounding.
  struct Errors {
    Pack flat, sloped, rounding;
  };

  JAXSEG_INLINE Errors errors(const int* firsts, const int* stops) const {
    Pack s[kColumns];
    for (int c = 0; c < kColumns; c += kPack) {
      Pack rows[kPack];
      for (int k = 0; k < kPack; ++k) {
        const double *early = sums(firsts[k]) + c, *late = sums(stops[k]) + c;
        rows[k] = (load(late) - load(early)) + (load(late + kColumns) - load(early + kColumns));
      }
      transpose(rows, s + c);
    }
    const Pack per_weight = 1 / s[0], mean = s[1] * per_weight, lift = ridge_ * s[5] + kTiny;
    const Pack squares = s[2] - mean * s[1], cross = s[4] - mean * s[3];
    const Pack spread = max(s[5] - s[3] * s[3] * per_weight + lift, lift);
    return {0.5 * squares, 0.5 * (squares - cross * cross / spread), ridge_ * s[2]};
  }

  // The cheaper of a level and a line through these rows, for a segment of this size.
  JAXSEG_INLINE Pack least(const int* firsts, const int* stops, Pack size, Pack half_log) const {
    const Errors found = errors(firsts, stops);
    const Pack flat = max(found.flat, found.rounding);
    const Pack sloped = max(found.sloped, found.rounding) + half_log + trend_code_;
    if (must_trend_) return half_log + sloped;
    return half_log + (size >= double(trend_length_) ? min(flat, sloped) : flat);
  }

  static constexpr double kTiny = kEpsilon * kEpsilon;
  const double ridge_;
  const double* values_ = nullptr;
  bool must_trend_ = false, must_start_afresh_ = false;
  double trend_code_ = 0;
  int edge_ = 0, trend_length_ = 0;
  Numbers sums_, half_logs_;
};

}  // namespace jaxseg
